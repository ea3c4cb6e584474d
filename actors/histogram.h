// Counts values in buckets whose bounds double.
//
// Writer:  one thread.
// Readers: any thread. They may see a value in its bucket before it is in the sum.
#pragma once

#include <algorithm>
#include <array>
#include <atomic>
#include <bit>
#include <chrono>
#include <cstdint>

namespace bohm::actors {

class Histogram {
 public:
  // Bucket i has the values up to 2^i that no earlier one has. The last has all the rest.
  static constexpr std::size_t buckets = 26;

  void add(std::uint64_t value, std::uint64_t times = 1) {
    const std::size_t bucket = value == 0 ? 0 : std::bit_width(value - 1);
    raise(counts_[std::min(bucket, buckets - 1)], times);
    raise(sum_, value * times);
  }

  // In microseconds.
  void add(std::chrono::steady_clock::duration time, std::uint64_t times = 1) {
    add(std::chrono::round<std::chrono::microseconds>(time).count(), times);
  }

  [[nodiscard]] std::uint64_t count(std::size_t bucket) const { return counts_[bucket]; }
  [[nodiscard]] std::uint64_t sum() const { return sum_; }

 private:
  // Relaxed, and no read-modify-write: nothing depends on these, and nobody else writes them.
  static void raise(std::atomic<std::uint64_t>& counter, std::uint64_t by) {
    counter.store(counter.load(std::memory_order_relaxed) + by, std::memory_order_relaxed);
  }

  std::array<std::atomic<std::uint64_t>, buckets> counts_{};
  std::atomic<std::uint64_t> sum_ = 0;
};

// What the sequencer tells of the pipeline.
struct Flow {
  Histogram batch_sizes;

  // How many calls each stage had yet to finish with, when it last looked.
  std::atomic<std::uint64_t> at_sequencer = 0;
  std::atomic<std::uint64_t> at_cc = 0;
  std::atomic<std::uint64_t> at_execution = 0;
  std::atomic<std::uint64_t> at_log = 0;
};

}  // namespace bohm::actors
