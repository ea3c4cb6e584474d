// Fetches the versions that the next transactions will use, while the current one runs.
#pragma once

#include <algorithm>
#include <span>

#include "engine/base/hardware.h"
#include "engine/store/access.h"

namespace bohm::engine {

// It works in two waves, because a long row's address is known only once its version has arrived.
class Prefetcher {
 public:
  // For the accesses of the tasks that the worker will run next, in their order.
  void start(std::span<const Access> accesses, bool has_bodies) {
    versions_ = accesses.data();
    end_ = versions_ + accesses.size();
    bodies_ = has_bodies ? versions_ : end_;
  }

  // A task with these accesses is about to run. Catches up with what step() has not fetched.
  void approach(std::span<const Access> accesses) {
    const Access* const end = ahead(accesses.data(), version_lookahead);
    const Access* access = versions_;
    for (; access < end; ++access) fetch_versions(*access);
    versions_ = access;
    while (bodies_ < ahead(accesses.data(), body_lookahead)) step();
  }

  // One access is being used. Fetching goes at that pace, since a core can wait for only so many
  // lines, and a burst of more would stall it.
  void step() {
    if (versions_ != end_) fetch_versions(*versions_++);
    if (bodies_ != end_) fetch_next_body();
  }

 private:
  static constexpr std::ptrdiff_t version_lookahead = 48;
  static constexpr std::ptrdiff_t body_lookahead = 3;
  static constexpr std::size_t max_body_bytes = 1024;  // The hardware keeps up with the rest.

  [[nodiscard]] const Access* ahead(const Access* from, std::ptrdiff_t distance) const {
    return from + std::min(distance, end_ - from);
  }

  // A null address would cost a walk of the page tables each time.
  static void fetch_versions(const Access& access) {
    if (access.before != nullptr) prefetch(access.before);
    if (access.after != nullptr) prefetch_to_write(access.after);
  }

  // A placeholder's own needs none: it will get one that is cached (body_recycler.h).
  [[gnu::noinline]] void fetch_next_body() {
    const Version* const before = bodies_++->before;
    if (before == nullptr) return;
    const std::span<const char> body = before->body_block();
    for (std::size_t at = 0; at < std::min(body.size(), max_body_bytes); at += cache_line_bytes) {
      prefetch(&body[at]);
    }
  }

  const Access* versions_ = nullptr;
  const Access* bodies_ = nullptr;
  const Access* end_ = nullptr;
};

}  // namespace bohm::engine
