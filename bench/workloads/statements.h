// The short scan. Entries are keyed by account and number, and a statement reads those of one
// account by that prefix. The procedures in bench/servers have the same rows and the same result.
#pragma once

#include <cstdint>

namespace bohm::bench {

inline constexpr std::int64_t entries_of_account = 20;  // Numbered from 1.

[[nodiscard]] constexpr std::int64_t entry_amount(std::int64_t account, std::int64_t number) {
  return account % 1000 + number;
}

// The sum of the running balances, which tells whether every entry came, and in order.
[[nodiscard]] constexpr std::int64_t statement(std::int64_t account) {
  std::int64_t balance = 0;
  std::int64_t balances = 0;
  for (std::int64_t number = 1; number <= entries_of_account; ++number) {
    balances += balance += entry_amount(account, number);
  }
  return balances;
}

}  // namespace bohm::bench
