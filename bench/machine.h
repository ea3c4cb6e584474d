// What the benchmarks ask of the operating system: cores, huge pages and clocks.
#pragma once

#include <chrono>
#include <cstddef>
#include <map>
#include <memory>
#include <span>
#include <vector>

namespace bohm::bench {

using Clock = std::chrono::steady_clock;
using Seconds = std::chrono::duration<double>;

// Confines the calling thread, and the threads that it starts from now on.
void confine_to(std::span<const unsigned> cores);

// Stands for a transaction's logic. It counts time on the wall, as the paper's spin does.
inline void spin_for(std::chrono::microseconds duration) {
  if (duration.count() == 0) return;
  const Clock::time_point end = Clock::now() + duration;
  while (Clock::now() < end) {
  }
}

// Zeroed memory on huge pages, already faulted in.
class HugeMemory {
 public:
  explicit HugeMemory(std::size_t bytes);

  [[nodiscard]] char* data() const { return aligned_; }

 private:
  struct Unmap {
    std::size_t bytes;
    void operator()(char* memory) const;
  };

  std::unique_ptr<char, Unmap> mapping_;
  char* aligned_;
};

// The CPU time that each thread of a process has had so far, by thread id.
[[nodiscard]] std::map<int, Seconds> thread_times(int pid);

// Since it was started, to within a tick of the kernel's, which is 10 ms.
[[nodiscard]] Seconds process_age(int pid);

[[nodiscard]] std::size_t resident_bytes(int pid);

}  // namespace bohm::bench
