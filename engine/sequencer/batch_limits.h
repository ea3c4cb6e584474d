// How much goes into one batch.
#pragma once

#include <atomic>
#include <cstddef>

namespace bohm::engine {

// Besides the limit on transactions, a batch is kept to what the caches hold: the versions that it
// collects are then still cached when the next batch fills them again.
//
// Writer:  the sequencer, from what each batch turned out to touch.
// Readers: every Admission. Relaxed, since a stale figure only moves a batch boundary.
class BatchLimits {
 public:
  explicit BatchLimits(std::size_t max_transactions) : max_transactions_(max_transactions) {}

  [[nodiscard]] std::size_t transactions() const { return max_transactions_; }
  [[nodiscard]] std::size_t keys() const { return keys_.load(std::memory_order_relaxed); }
  static constexpr std::size_t argument_bytes = 512U << 10U;

  // A batch with `keys` has written `row_bytes`.
  void observe(std::size_t keys, std::size_t row_bytes) {
    if (keys < least_keys) return;
    const std::size_t fitting = cached_bytes / (bytes_per_key + row_bytes / keys);
    keys_.store(fitting < least_keys ? least_keys : fitting, std::memory_order_relaxed);
  }

 private:
  static constexpr std::size_t cached_bytes = 1U << 20U;
  static constexpr std::size_t bytes_per_key = 128;  // Its slot, its access and a version header.
  static constexpr std::size_t least_keys = 64;

  std::size_t max_transactions_;
  std::atomic<std::size_t> keys_{cached_bytes / bytes_per_key};
};

}  // namespace bohm::engine
