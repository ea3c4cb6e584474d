#include "engine/base/random.h"

#include <fmt/core.h>
#include <sys/random.h>

#include <bit>

#include "engine/base/check.h"
#include "engine/base/outcome.h"

namespace bohm::engine {

std::uint64_t fresh_seed() {
  std::uint64_t seed = 0;
  BOHM_CHECK(getentropy(&seed, sizeof seed) == 0);
  return seed;
}

std::int64_t TransactionRandom::between(std::int64_t low, std::int64_t high) {
  if (low > high) {
    throw CallError(Code::procedure_error, fmt::format("no number is from {} to {}", low, high));
  }
  constexpr std::uint64_t golden_step = 0x9e3779b97f4a7c15ULL;
  const std::uint64_t stream = mix(seed_ + ts_ * golden_step);
  const std::uint64_t span = static_cast<std::uint64_t>(high) - static_cast<std::uint64_t>(low);
  const std::uint64_t mask = span == 0 ? 0 : ~std::uint64_t{0} >> std::countl_zero(span);
  for (;;) {  // Drawing again, rather than taking a remainder, favours no number.
    const std::uint64_t offset = mix(stream + ++draws_ * golden_step) & mask;
    if (offset <= span) return static_cast<std::int64_t>(static_cast<std::uint64_t>(low) + offset);
  }
}

}  // namespace bohm::engine
