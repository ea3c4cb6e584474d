// The random values of clauses 2.1.6 and 4.3.2. The same ones come on every run.
#pragma once

#include <array>
#include <cstdint>
#include <string>

#include "engine/base/random.h"

namespace bohm::bench::tpcc {

// For a number from 0 to 999.
[[nodiscard]] inline std::string last_name(std::int64_t number) {
  constexpr std::array syllables{"BAR", "OUGHT", "ABLE",  "PRI",   "PRES",
                                 "ESE", "ANTI",  "CALLY", "ATION", "EING"};
  return std::string(syllables.at(number / 100)) + syllables.at(number / 10 % 10) +
         syllables.at(number % 10);
}

// NURand's A and C.
struct Skew {
  std::int64_t a;
  std::int64_t c;
};
inline constexpr Skew customer_skew{1023, 259};
inline constexpr Skew item_skew{8191, 7911};
inline constexpr Skew loaded_name_skew{255, 157};
inline constexpr Skew called_name_skew{255, 223};  // Clause 2.1.6.1 wants 65 to 119 between the Cs.

class Dice {
 public:
  explicit Dice(std::uint64_t seed) : random_(seed, 0) {}

  // Both ends are included.
  [[nodiscard]] std::int64_t between(std::int64_t low, std::int64_t high) {
    return random_.between(low, high);
  }
  [[nodiscard]] bool chance(std::int64_t percent) { return between(1, 100) <= percent; }

  [[nodiscard]] std::int64_t nurand(Skew skew, std::int64_t low, std::int64_t high) {
    const std::int64_t bits = between(0, skew.a);
    return ((bits | between(low, high)) + skew.c) % (high - low + 1) + low;
  }

  [[nodiscard]] std::string letters(std::int64_t shortest, std::int64_t longest) {
    return text(between(shortest, longest), 'a', 'z');
  }
  [[nodiscard]] std::string digits(std::int64_t count) { return text(count, '0', '9'); }

 private:
  std::string text(std::int64_t size, char low, char high) {
    std::string drawn(size, low);
    for (char& each : drawn) each = static_cast<char>(between(low, high));
    return drawn;
  }

  engine::TransactionRandom random_;
};

}  // namespace bohm::bench::tpcc
