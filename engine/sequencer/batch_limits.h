// How much goes into one batch.
#pragma once

#include <algorithm>
#include <atomic>
#include <cstddef>

#include "engine/sequencer/memory_limit.h"

namespace bohm::engine {

// Besides the limit on transactions, a batch is limited in the rows that it writes, since the
// batches in flight hold all of those in memory.
//
// Writer:  the sequencer, from what each batch turned out to write.
// Readers: every Admission. Relaxed, since a stale figure only moves a batch boundary.
class BatchLimits {
 public:
  BatchLimits(std::size_t max_transactions, std::size_t memory_bytes, bool keeps_history)
      : max_transactions_(max_transactions), memory_(memory_bytes, keeps_history) {}

  [[nodiscard]] MemoryLimit& memory() { return memory_; }
  [[nodiscard]] const MemoryLimit& memory() const { return memory_; }

  [[nodiscard]] std::size_t transactions() const { return max_transactions_; }
  [[nodiscard]] std::size_t keys() const { return keys_.load(std::memory_order_relaxed); }
  static constexpr std::size_t argument_bytes = 512U << 10U;

  // A batch with `keys` has written `row_bytes`. The limit falls at once, and rises by doubling.
  void observe(std::size_t keys, std::size_t row_bytes) {
    if (keys == 0) return;
    const std::size_t fitting =
        std::min(max_row_bytes, memory_.limit_bytes() / 64) / (1 + row_bytes / keys);
    keys_.store(std::clamp(std::min(fitting, 2 * this->keys()), least_keys, most_keys),
                std::memory_order_relaxed);
  }

 private:
  static constexpr std::size_t max_row_bytes = 8U << 20U;
  static constexpr std::size_t least_keys = 4;
  static constexpr std::size_t most_keys = 20000;

  std::size_t max_transactions_;
  MemoryLimit memory_;
  std::atomic<std::size_t> keys_{most_keys};
};

}  // namespace bohm::engine
