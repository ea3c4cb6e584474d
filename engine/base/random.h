// Mixing bits, for hashes and for the random numbers that procedures draw.
#pragma once

#include <cstdint>

namespace bohm::engine {

// The finaliser of SplitMix64: one to one, and every bit out depends on every bit in.
constexpr std::uint64_t mix(std::uint64_t bits) {
  bits = (bits ^ (bits >> 30U)) * 0xbf58476d1ce4e5b9ULL;
  bits = (bits ^ (bits >> 27U)) * 0x94d049bb133111ebULL;
  return bits ^ (bits >> 31U);
}

// From the operating system.
[[nodiscard]] std::uint64_t fresh_seed();

// What one transaction draws. Outcomes depend on it, so the sequence for a seed never changes.
class TransactionRandom {
 public:
  TransactionRandom() = default;
  TransactionRandom(std::uint64_t seed, std::uint64_t ts) : seed_(seed), ts_(ts) {}

  // From `low` to `high`, both included. Throws CallError if there is no such number.
  [[nodiscard]] std::int64_t between(std::int64_t low, std::int64_t high);

 private:
  std::uint64_t seed_ = 0;
  std::uint64_t ts_ = 0;
  std::uint64_t draws_ = 0;
};

}  // namespace bohm::engine
