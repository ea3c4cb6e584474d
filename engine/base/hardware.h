// Hints to the processor. None of them changes a result.
#pragma once

#include <cstddef>

namespace bohm::engine {

inline constexpr std::size_t cache_line_bytes = 64;

// Any address will do, even null. Written in assembly because GCC takes a function that only calls
// __builtin_prefetch for one with no effect, and removes the calls to it.
inline void prefetch(const void* address) {
#if defined(__x86_64__)
  asm volatile("prefetcht0 (%0)" : : "r"(address));
#else
  __builtin_prefetch(address);
#endif
}

// Also takes the line away from other cores. An x86-64 that lacks the instruction skips it.
inline void prefetch_to_write(const void* address) {
#if defined(__x86_64__)
  asm volatile("prefetchw (%0)" : : "r"(address));
#else
  __builtin_prefetch(address, 1);
#endif
}

inline void pause_in_spin() {
#if defined(__x86_64__)
  __builtin_ia32_pause();
#endif
}

}  // namespace bohm::engine
