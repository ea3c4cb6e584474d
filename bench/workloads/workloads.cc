// The parts of the workloads that are outside the clock: drawing the calls, and checking the rows.
#include <algorithm>

#include "bench/workloads/smallbank.h"
#include "bench/workloads/ycsb.h"
#include "bench/workloads/zipf.h"

namespace bohm::bench {

Script Ycsb::draw() const {
  // As many as serial_loop.cc draws for a million rows: too many for a cache, unless the rows fit.
  const auto keys_drawn = std::clamp<std::size_t>(10 * rows, 100'000, 100'000'000);
  Zipf skewed(rows, theta);
  Zipf uniform(rows, 0);
  std::vector<std::int64_t> short_keys(rmws + reads);
  std::vector<std::int64_t> long_keys(long_read_rows);
  Script script;
  script.reserve(keys_drawn + std::max(short_keys.size(), long_keys.size()));

  // Long reads come at random, but only within a run of calls that holds their exact share: a few
  // more or fewer of them would change the work more than the engines differ.
  constexpr std::size_t run_calls = 10'000;
  std::size_t calls_left = 0;
  double long_reads_left = 0;
  Zipf chance(run_calls, 0);
  while (script.argument_count() < keys_drawn) {
    if (calls_left == 0) {
      calls_left = run_calls;
      long_reads_left += long_read_share * run_calls;
    }
    const double odds = long_reads_left / static_cast<double>(calls_left--);
    if (long_reads_left >= 1 && static_cast<double>(chance.draw()) < odds * run_calls) {
      long_reads_left -= 1;
      uniform.draw_distinct(long_keys);
      script.add(long_read, long_keys);
    } else {
      skewed.draw_distinct(short_keys);
      script.add(update, short_keys);
    }
  }
  return script;
}

bool Ycsb::verify(const Script& script, const Tally& tally, const Counters& counters) const {
  std::vector<std::int64_t> expected(rows);
  for (const Cycle& cycle : tally.cycles) {
    cycle.for_each_taken([&](std::size_t position, std::int64_t times) {
      const Call call = script[position];
      for (std::size_t at = 0; at < writes(call); ++at) expected[call[at]] += times;
    });
  }
  return tally.all_committed() && std::ranges::equal(counters, expected, std::equal_to());
}

Script SmallBank::draw() const {
  constexpr std::int64_t max_amount = 100;
  const auto calls_drawn = std::clamp<std::size_t>(10 * customers, 50'000, 10'000'000);
  Zipf customer(customers, 0);
  Zipf choice(procedures.size() * 2 * max_amount, 0);
  Script script;
  while (script.size() < calls_drawn) {
    std::array<std::int64_t, 2> arguments{};
    customer.draw_distinct(arguments);
    const std::size_t kind = choice.draw() % procedures.size();
    if (kind == transact_saving) {
      arguments[1] = choice.draw() % (2 * max_amount) - max_amount;
    } else if (kind != amalgamate) {
      arguments[1] = 1 + choice.draw() % max_amount;
    }
    script.add(kind, arguments);
  }
  return script;
}

bool SmallBank::verify(const Script&, const Tally& tally, const Counters& counters) const {
  std::uint64_t gained = 0;
  for (std::size_t row = 0; row < counters.size(); ++row) {
    const std::optional<std::int64_t> held = counters[row];
    if (!held || (row < shape().row_number(checking, 0) && *held < 0)) return false;
    gained += *held - shape().initial;
  }
  return tally.all_committed() && gained == tally.results;
}

}  // namespace bohm::bench
