// The instruments themselves: that the work is what it claims, and that a wrong state is noticed.
#include <doctest/doctest.h>

#include <algorithm>
#include <cmath>
#include <set>

#include "bench/workloads/smallbank.h"
#include "bench/workloads/ycsb.h"
#include "bench/workloads/zipf.h"

using namespace bohm::bench;

namespace {

// Runs the first calls of a script one by one, and insists that they touch what they declared.
struct Serial {
  Serial(const auto& workload, const Script& script)
      : shape(workload.shape()), counters(shape.all_rows(), shape.initial) {
    Cycle cycle(0, script.size());
    while (cycle.taken() < 500) {
      const Call call = script[cycle.take()];
      Touches declared{shape};
      workload.keys(declared, call);
      touched.rows.clear();
      tally.commit(workload.run(*this, call));
      REQUIRE(touched.rows == declared.rows);
    }
    tally.cycles.push_back(cycle);
  }

  struct Touches {
    void read(std::size_t table, std::int64_t key) {
      rows.emplace_back(shape.row_number(table, key), false);
    }
    void write(std::size_t table, std::int64_t key) {
      rows.emplace_back(shape.row_number(table, key), true);
    }

    Shape shape;
    std::vector<std::pair<std::size_t, bool>> rows;
  };

  static bool doomed() { return false; }
  std::int64_t read(std::size_t table, std::int64_t key) {
    touched.read(table, key);
    return *counters[shape.row_number(table, key)];
  }
  void update(std::size_t table, std::int64_t key, auto change) {
    touched.write(table, key);
    auto& counter = counters[shape.row_number(table, key)];
    counter = change(*counter);
  }

  Shape shape;
  Counters counters;
  Touches touched{shape};
  Tally tally;
};

void check_verification(const auto& workload) {
  const Script script = workload.draw();
  Serial serial(workload, script);
  const auto verified = [&] { return workload.verify(script, serial.tally, serial.counters); };
  REQUIRE(verified());
  SUBCASE("a lost update") { --*serial.counters.back(); }
  SUBCASE("a missing row") { serial.counters.back().reset(); }
  SUBCASE("a call that never committed") { --serial.tally.committed; }
  CHECK_FALSE(verified());
}

}  // namespace

TEST_CASE("YCSB verifies a serial run, and notices") {
  check_verification(Ycsb{.rows = 100, .rmws = 2, .reads = 8, .theta = 0.9});
}

TEST_CASE("SmallBank verifies a serial run, and notices") {
  check_verification(SmallBank{.customers = 50});
}

TEST_CASE("a torn row has no counter") {
  std::string row(208, '\0');
  CHECK(common_counter(row) == 0);
  row[200] = 1;
  CHECK_FALSE(common_counter(row).has_value());
}

TEST_CASE("the hottest key comes as often as theta says") {
  constexpr int keys = 100;
  constexpr int draws = 100'000;
  Zipf zipf(keys, 0.9);
  std::vector<int> counts(keys);
  for (int draw = 0; draw < draws; ++draw) ++counts.at(zipf.draw());
  double weights = 0;
  for (int rank = 1; rank <= keys; ++rank) weights += std::pow(rank, -0.9);
  CHECK(std::ranges::max(counts) == doctest::Approx(draws / weights).epsilon(0.03));
}

TEST_CASE("long reads have their exact share, and no call names a key twice") {
  const Script script =
      Ycsb{.rows = 20'000, .theta = 0.9, .long_read_share = 0.01, .long_read_rows = 50}.draw();
  REQUIRE(script.size() >= 10'000);
  int long_reads = 0;
  for (std::size_t at = 0; at < 10'000; ++at) {
    const Call call = script[at];
    std::set<std::int64_t> keys;
    for (std::size_t key = 0; key < call.size(); ++key) keys.insert(call[key]);
    REQUIRE(keys.size() == (call.kind == Ycsb::long_read ? 50 : 10));
    if (call.kind == Ycsb::long_read) ++long_reads;
  }
  CHECK(long_reads == 100);
}
