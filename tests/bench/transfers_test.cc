#include "bench/servers/transfers.h"

#include <doctest/doctest.h>

#include <map>
#include <set>
#include <string>

using namespace bohm::bench;
using namespace std::chrono_literals;

TEST_CASE("a run of so many calls makes just those, and one that is lost or doubled is noticed") {
  Transfers transfers({.accounts = 10, .connections = 1, .in_flight = 1, .calls = 100});
  transfers.start_clock(Clock::now());
  Counters balances(10, Transfers::opening_balance);
  const auto apply = [&](const Transfer& transfer, std::int64_t times) {
    *balances[transfer.from] -= times * transfer.amount;
    *balances[transfer.to] += times * transfer.amount;
  };
  while (const Transfer* const transfer = transfers.begin(0)) {
    apply(*transfer, 1);
    transfers.end(0, *balances[transfer->from]);
  }
  CHECK(transfers.begun() == 100);
  CHECK(transfers.agrees_with(balances));

  SUBCASE("lost") { apply(transfers.numbered(99), -1); }
  SUBCASE("doubled") { apply(transfers.numbered(0), 1); }
  CHECK_FALSE(transfers.agrees_with(balances));
}

TEST_CASE("at a fixed rate, a stall counts against every call that falls due in it") {
  Transfers transfers({.accounts = 10, .duration = 1s, .rate = 1000});
  const Clock::time_point start = Clock::now();
  transfers.start_clock(start);
  REQUIRE(transfers.planned() == 1000);
  CHECK(transfers.due_by(start) == 1);
  CHECK(transfers.due_by(start + 10500us) == 11);

  // The planned calls take 1 ms. Then nothing is answered until 200 ms into the checkpoint.
  for (std::uint64_t number = 0; number < 1200; ++number) {
    CHECK(&transfers.begin_next() == &transfers.numbered(number));
    transfers.end_numbered(number, true, start + 1ms * (number < 1000 ? number + 1 : 1200));
  }
  const Report report = transfers.finish();
  const std::map<std::string, double> figures(report.figures.begin(), report.figures.end());
  CHECK(figures.at("p99_us") == doctest::Approx(1000).epsilon(0.01));
  CHECK(figures.at("checkpoint_p50_us") == doctest::Approx(100'000).epsilon(0.01));
  CHECK(figures.at("checkpoint_max_us") == doctest::Approx(200'000));
}

TEST_CASE("a call keeps its id, which no other call and no other run has") {
  CallIds ids;
  CallIds later_ids;
  std::set<std::string> seen;
  for (std::uint64_t number = 0; number < 1000; ++number) {
    seen.emplace(ids.of(number));
    seen.emplace(later_ids.of(number));
  }
  CHECK(seen.size() == 2000);
  CHECK(seen.contains(std::string(ids.of(0))));
  CHECK(ids.of(0).size() == 36);
}
