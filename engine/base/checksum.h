// The hash for whatever is stored, so it never changes: XXH3, in 64 bits.
#pragma once

#include <cstdint>
#include <string_view>

namespace bohm::engine {

[[nodiscard]] std::uint64_t checksum(std::string_view bytes, std::uint64_t seed = 0);

}  // namespace bohm::engine
