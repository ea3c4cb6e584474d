#pragma once

#include <cstdint>
#include <cstdlib>
#include <string>

namespace bohm::test {

// How many seeds a random test tries. BOHM_SEEDS=5000 makes a soak test of it.
[[nodiscard]] inline std::uint64_t seed_count(std::uint64_t usually) {
  const char* const wanted = secure_getenv("BOHM_SEEDS");
  return wanted != nullptr ? std::stoull(wanted) : usually;
}

}  // namespace bohm::test
