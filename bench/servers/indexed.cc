// Scans, and updates of an indexed column, on a server that runs indexed_bank/ or its twin:
//
//   open_entries(first, last, accounts)    gives those accounts the entries of statements.h
//   statement(account)                     as statements.h has it
//   open_balances(first, last, accounts)   gives those accounts their scattered_balance()
//   deposit(id, amount)                    adds to a balance, which an index orders
//   digest(from, to)                       folds the accounts with such balances, by that index
#include <algorithm>
#include <limits>

#include "bench/servers/bank.h"
#include "bench/workloads/statements.h"

namespace bohm::bench {
namespace {

constexpr std::int64_t rows_in_a_call = 1000;

std::int64_t scattered_balance(std::int64_t id, std::int64_t accounts) {
  return id * 7919 % accounts;
}

bool statements_agree(const Transfers& calls) {
  std::uint64_t expected = 0;
  calls.for_each_begun(
      [&](const Transfer& call, std::int64_t times) { expected += times * statement(call.from); });
  return calls.results() == expected;
}

// Reads through the index, so a stale, missing or misplaced entry shows, as a lost deposit does.
bool deposits_agree(const Transfers& calls, Bank& bank, std::int64_t accounts) {
  std::vector<std::pair<std::int64_t, std::int64_t>> ranked(accounts);  // A balance and its id.
  for (std::int64_t id = 0; id < accounts; ++id) ranked[id] = {scattered_balance(id, accounts), id};
  calls.for_each_begun([&](const Transfer& call, std::int64_t times) {
    ranked[call.from].first += times * call.to;
  });
  std::ranges::sort(ranked);

  std::int64_t from = 0;
  for (std::int64_t at = 0; at < accounts;) {
    const std::int64_t to = at + rows_in_a_call < accounts
                                ? ranked[at + rows_in_a_call].first + 1
                                : std::numeric_limits<std::uint32_t>::max();
    std::int64_t digest = 0;
    for (; at < accounts && ranked[at].first < to; ++at) {
      digest = (digest * 31 + ranked[at].second * 7 + ranked[at].first) % 1'000'000'007;
    }
    if (to == from || bank.ask("digest", std::array{from, to}) != digest) return false;
    from = to;
  }
  return true;
}

}  // namespace

Report run_indexed(const TransferOptions& options) {
  const std::unique_ptr<Bank> bank = connect_to_bank(options);
  const bool scans = options.errand == Errand::statement;
  const auto accounts = static_cast<std::int64_t>(options.accounts);
  const std::int64_t step = scans ? rows_in_a_call / entries_of_account : rows_in_a_call;
  for (std::int64_t first = 0; first < accounts; first += step) {
    bank->ask(scans ? "open_entries" : "open_balances",
              std::array{first, std::min(first + step, accounts) - 1, accounts});
  }

  Transfers calls(options);
  Report report = time_calls(options, calls, [&] { bank->run(calls); });
  report.verified = calls.all_committed() &&
                    (scans ? statements_agree(calls) : deposits_agree(calls, *bank, accounts));
  return report;
}

}  // namespace bohm::bench
