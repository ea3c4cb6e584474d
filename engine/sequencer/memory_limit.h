// Says when to stop letting data in. It is asked before a call is sequenced, since running out
// inside a transaction would give an outcome that the batches do not determine.
//
// Writer:  the sequencer, after each batch.
// Readers: any thread. Relaxed, since the reserve allows for a stale answer.
#pragma once

#include <atomic>
#include <cstddef>

namespace bohm::engine {

class MemoryLimit {
 public:
  MemoryLimit(std::size_t bytes, bool keeps_history)
      : limit_bytes_(bytes), keeps_history_(keeps_history) {}

  // The rest is for calls that are already on their way, and for buffers.
  [[nodiscard]] std::size_t data_bytes() const { return limit_bytes_ - limit_bytes_ / 8; }

  void observe(std::size_t bytes) {
    const std::size_t slack =
        is_reached() ? limit_bytes_ / 128 : 0;  // So that it does not flicker.
    used_bytes_.store(bytes, std::memory_order_relaxed);
    if (const bool reached = bytes + slack >= data_bytes(); reached != is_reached()) {
      reached_.store(reached, std::memory_order_relaxed);
    }
  }

  [[nodiscard]] bool is_reached() const { return reached_.load(std::memory_order_relaxed); }
  [[nodiscard]] bool keeps_history() const { return keeps_history_; }

  // A delete takes memory too, for a while, if there is history or it has an id. It may use up the
  // reserve.
  [[nodiscard]] bool has_reserve() const { return used_bytes() < limit_bytes_; }
  [[nodiscard]] bool allows_deletes() const { return !keeps_history_ || has_reserve(); }

  [[nodiscard]] std::size_t used_bytes() const {
    return used_bytes_.load(std::memory_order_relaxed);
  }
  [[nodiscard]] std::size_t limit_bytes() const { return limit_bytes_; }

 private:
  std::size_t limit_bytes_;
  bool keeps_history_;
  std::atomic<bool> reached_ = false;
  std::atomic<std::size_t> used_bytes_ = 0;
};

}  // namespace bohm::engine
