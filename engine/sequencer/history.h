// Turns "how long past states stay readable" into the oldest timestamp that is.
#pragma once

#include <chrono>
#include <deque>

#include "engine/base/ids.h"
#include "engine/base/limits.h"

namespace bohm::engine {

class History {
 public:
  explicit History(std::chrono::microseconds length) : length_us_(length.count()) {}

  [[nodiscard]] bool is_kept() const { return length_us_ != 0; }
  [[nodiscard]] bool is_endless() const { return length_us_ == forever.count(); }

  // By `time_us`, every transaction up to `ts` had been executed.
  void mark(std::int64_t time_us, Timestamp ts) {
    if (!is_kept() || is_endless()) return;
    if (marks_.empty() || time_us / grain_us != marks_.back().time_us / grain_us) {
      marks_.emplace_back();
    }
    marks_.back() = {time_us, ts};
  }

  [[nodiscard]] bool has_expired(std::int64_t time_us) const {
    return !marks_.empty() && time_us - marks_.front().time_us >= length_us_;
  }

  // The state that was the latest one `length` ago, or a slightly earlier one.
  [[nodiscard]] Timestamp oldest(std::int64_t time_us) {
    for (; has_expired(time_us); marks_.pop_front()) oldest_ = marks_.front().ts;
    return oldest_;
  }

 private:
  struct Mark {
    std::int64_t time_us;
    Timestamp ts;
  };

  static constexpr std::int64_t grain_us = 100000;

  std::int64_t length_us_;
  std::deque<Mark> marks_;
  Timestamp oldest_{};
};

}  // namespace bohm::engine
