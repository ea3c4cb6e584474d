#include "actors/cluster/standing.h"

#include <fmt/format.h>
#include <openssl/rand.h>

#include <array>

#include "engine/base/check.h"
#include "engine/base/limits.h"
#include "engine/base/text.h"

namespace bohm::actors::cluster {
namespace {

std::string fresh_secret() {
  std::array<unsigned char, 24> bytes{};
  BOHM_CHECK(RAND_bytes(bytes.data(), bytes.size()) == 1);
  return fmt::format("{}{:02x}", Standing::secret_prefix, fmt::join(bytes, ""));
}

}  // namespace

Standing::Standing(std::string cluster) : cluster_(std::move(cluster)), secret_(fresh_secret()) {}

void Standing::confirm(std::function<void()> done) {
  std::unique_lock lock(mutex_);
  if (leads_) {
    doubts_.push_back(std::move(done));
    changed_.notify_one();
  } else {
    lock.unlock();
    done();
  }
}

View Standing::view() const {
  const std::lock_guard lock(mutex_);
  return view_;
}

Referral Standing::referral() const {
  const std::lock_guard lock(mutex_);
  const auto problem = [&](engine::Code code, std::string_view what) {
    return engine::Problem{code, engine::clip(fmt::format("the cluster '{}' {}", cluster_, what),
                                              engine::max_reason_bytes)};
  };
  if (!view_.leader.empty()) {
    return {problem(engine::Code::not_leader, "is led by " + view_.leader), view_.leader,
            view_.leader_http};
  }
  return {problem(engine::Code::no_leader,
                  view_.trouble.empty()
                      ? "is choosing a leader"
                      : "has no leader that this server knows: " + view_.trouble)};
}

void Standing::show(View view) {
  const std::lock_guard lock(mutex_);
  view.trouble = std::move(view_.trouble);
  view_ = std::move(view);
}

void Standing::show_trouble(std::string_view trouble) {
  const std::lock_guard lock(mutex_);
  view_.trouble = engine::clip(trouble, engine::max_reason_bytes);
}

void Standing::forget_leader() {
  const std::lock_guard lock(mutex_);
  view_.leader.clear();
  view_.leader_http.clear();
}

void Standing::lead() {
  const std::lock_guard lock(mutex_);
  view_.trouble.clear();
  leads_ = true;
}

void Standing::step_down(std::string_view why) {
  std::vector<std::function<void()>> doubts;
  {
    const std::lock_guard lock(mutex_);
    if (!leads_.exchange(false)) return;
    view_.leader.clear();
    view_.leader_http.clear();
    view_.trouble = engine::clip(why, engine::max_reason_bytes);
    doubts.swap(doubts_);
    changed_.notify_one();
  }
  for (const auto& done : doubts) done();
}

std::vector<std::function<void()>> Standing::take_doubts(std::chrono::milliseconds timeout) {
  std::unique_lock lock(mutex_);
  changed_.wait_for(lock, timeout, [&] { return !doubts_.empty() || !leads_; });
  return std::exchange(doubts_, {});
}

}  // namespace bohm::actors::cluster
