// The budgets of one run of a Lua function. Outcomes depend on them, so a change to one, or to what
// anything is charged, changes what a log replays to.
#pragma once

#include <cstddef>
#include <cstdint>

namespace bohm::engine::lua {

// A step is one instruction of Lua's virtual machine, or about as much work in a library function.
inline constexpr std::uint64_t max_steps = 5'000'000;

// All that is created, whether or not it is still in use: what is in use depends on the collector.
inline constexpr std::size_t max_created_bytes = 64U << 20U;

// For a read-only call, whose reads renew the two above: what it can reach at one time, and a last
// resort for the real size of its heap.
inline constexpr std::size_t max_kept_bytes = 64U << 20U;
inline constexpr std::size_t max_heap_growth_bytes = 8 * max_kept_bytes;

inline constexpr int max_call_depth = 200;
inline constexpr int max_spread_values = 1000;  // In `...`, or returned by a library function.

}  // namespace bohm::engine::lua
