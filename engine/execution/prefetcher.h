// Fetches the versions that the next transactions will use, while the current one runs.
#pragma once

#include <algorithm>
#include <span>

#include "engine/base/hardware.h"
#include "engine/sequencer/batch.h"

namespace bohm::engine {

// It works in two waves, because a long row's address is known only once its version has arrived.
class Prefetcher {
 public:
  explicit Prefetcher(std::span<const Access> accesses) : accesses_(accesses) {}

  // The accesses before `end` are about to be used.
  void advance(std::size_t end) {
    const std::size_t versions_end = std::min(end + version_lookahead, accesses_.size());
    for (; versions_ < versions_end; ++versions_) {
      prefetch(accesses_[versions_].before);
      prefetch_to_write(accesses_[versions_].after);
    }
    const std::size_t bodies_end = std::min(end + body_lookahead, accesses_.size());
    for (; bodies_ < bodies_end; ++bodies_) {
      const Access& access = accesses_[bodies_];
      if (access.before != nullptr) fetch_body<prefetch>(*access.before);
      if (access.after != nullptr) fetch_body<prefetch_to_write>(*access.after);
    }
  }

 private:
  static constexpr std::size_t version_lookahead = 48;
  static constexpr std::size_t body_lookahead = 10;
  static constexpr std::size_t max_body_bytes = 1024;  // The hardware keeps up with the rest.

  template <void (*fetch)(const void*)>
  static void fetch_body(const Version& version) {
    const auto [body, size] = version.guess_body();
    if (size == SizeClass::none) return;
    const std::size_t bytes = std::min(class_bytes(size), max_body_bytes);
    const auto address = std::bit_cast<std::uintptr_t>(body);
    for (std::size_t at = 0; at < bytes; at += cache_line_bytes) {
      fetch(std::bit_cast<const void*>(address + at));
    }
  }

  std::span<const Access> accesses_;
  std::size_t versions_ = 0;
  std::size_t bodies_ = 0;
};

}  // namespace bohm::engine
