#include "bench/tpcc/tpcc.h"

#include <doctest/doctest.h>

#include <map>
#include <set>

#include "bench/tpcc/dice.h"

namespace bohm::bench::tpcc {
namespace {

// Ten districts, each with 30 customers and 30 orders, of which the last 9 are undelivered. Order
// n has the timestamp n - 31.
struct SmallTpcc {
  SmallTpcc() { populate(database, scale); }

  std::uint64_t result_of(Kind kind, const std::vector<std::int64_t>& arguments) {
    Script script;
    script.add(kind, arguments);
    database.add(script[0]);
    return database.drain().results;
  }

  // Adds `amount` to a column of the row with this key.
  void tamper(const char* name, engine::Values key, const char* column, std::int64_t amount) {
    const engine::Table& table = database.catalog().table(name);
    database.for_each_row(table, [&](engine::Row row) {
      std::vector<engine::Value> values;
      values.reserve(table.columns().size());
      for (const engine::Column& each : table.columns()) values.push_back(row[each]);
      if (!std::equal(key.begin(), key.end(), values.begin())) return;
      values[table.column(column).position()] = row[table.column(column)].as_int64() + amount;
      database.put(name, values);
    });
  }

  std::multiset<std::int64_t> all_of(const char* name, const char* column) {
    const engine::Table& table = database.catalog().table(name);
    std::multiset<std::int64_t> values;
    database.for_each_row(
        table, [&](engine::Row row) { values.insert(row[table.column(column)].as_int64()); });
    return values;
  }

  Scale scale{.warehouses = 1, .shrink = 100};
  Database database{application(), procedure_names, {config::usable_cores()}, {}};
};

TEST_CASE_FIXTURE(SmallTpcc, "each consistency condition of TPC-C notices the damage it is for") {
  REQUIRE(broken_conditions(database, scale).empty());
  int broken = 0;
  SUBCASE("a payment that reaches only its district") {
    tamper("district", {1, 3}, "ytd", 1);
    broken = 1;
  }
  SUBCASE("an order whose number is not the last one given") {
    tamper("order", {1, 3, -1}, "number", 1);
    broken = 2;
  }
  SUBCASE("the latest order is not queued") {
    database.add("delete", {"new_order", 1, 3, -1});
    broken = 2;
  }
  SUBCASE("an order is delivered out of turn") {
    database.add("delete", {"new_order", 1, 3, -5});
    broken = 3;
  }
  SUBCASE("a line is lost") {
    database.add("delete", {"order_line", 1, 3, -20, 2});
    broken = 4;
  }
  database.drain();
  CHECK(broken_conditions(database, scale) == std::vector{broken});
}

TEST_CASE_FIXTURE(SmallTpcc, "TPC-C verifies a run, unless a call is lost") {
  const Script script = draw_calls(scale);
  Cycle cycle(0, script.size());
  while (cycle.taken() < 500) database.add(script[cycle.take()]);
  Tally tally = database.drain();
  tally.cycles = {cycle};
  CHECK(tally.rejected != 0);
  CHECK(verify(database, scale, script, tally));

  do {
    ++tally.committed;
  } while (script[tally.cycles[0].take()].kind != payment);
  CHECK_FALSE(verify(database, scale, script, tally));
}

TEST_CASE_FIXTURE(SmallTpcc, "Delivery takes the oldest order of each district that has one") {
  CHECK(result_of(delivery, {1, 7}) == 10);
  CHECK(*all_of("new_order", "number").begin() == 23);
  for (int round = 0; round < 8; ++round) CHECK(result_of(delivery, {1, 7}) == 10);
  CHECK(result_of(delivery, {1, 7}) == 0);

  CHECK(result_of(new_order, {1, 4, 9, 500, 1, 2}) != 0);
  CHECK(all_of("new_order", "number") == std::multiset<std::int64_t>{31});
  CHECK(result_of(delivery, {1, 7}) == 1);
  CHECK(all_of("new_order", "number").empty());
}

TEST_CASE_FIXTURE(SmallTpcc, "a last name finds the middle one of its customers by first name") {
  const engine::Table& customers = database.catalog().table("customer");
  std::map<std::string, std::int64_t> namesakes;
  database.for_each_row(customers, [&](engine::Row row) {
    if (row[customers.column("district")] == 2 && row[customers.column("last")] == last_name(4)) {
      namesakes.emplace(row[customers.column("first")].as_string(),
                        row[customers.column("id")].as_int64());
    }
  });
  REQUIRE(namesakes.size() > 2);
  const std::int64_t id = std::next(namesakes.begin(), (std::ssize(namesakes) - 1) / 2)->second;

  const std::uint64_t before = result_of(order_status, {1, 2, id});
  result_of(payment_by_name, {1, 1, 250, 1, 2, 4});
  CHECK(result_of(order_status, {1, 2, id}) == before - 250);
  CHECK(result_of(order_status_by_name, {1, 2, 4}) == before - 250);
}

TEST_CASE_FIXTURE(SmallTpcc, "Stock-Level counts each item of the last 20 orders once") {
  for (std::int64_t order = 1; order <= 21; ++order) {
    result_of(new_order, {1, 5, 1, order, 1, 1, 900, 1, 1});
  }
  CHECK(result_of(stock_level, {1, 5, 1000}) == 21);  // Items 2 to 21, and 900.
  CHECK(result_of(stock_level, {1, 5, 10}) == 0);
}

TEST_CASE("TPC-C's calls come in the standard mix, and one order in a hundred is mistyped") {
  const Scale scale{.warehouses = 3, .shrink = 20};
  const Script script = draw_calls(scale);
  std::array<double, procedure_names.size()> percent{};
  double mistyped = 0;
  for (std::size_t at = 0; at < script.size(); ++at) {
    const Call call = script[at];
    const double share = 100.0 / static_cast<double>(script.size());
    percent.at(call.kind) += share;
    if (call.kind == new_order && call[call.size() - 3] > scale.items()) mistyped += share;
  }
  const std::array<double, percent.size()> standard{45, 17.2, 25.8, 1.6, 2.4, 4, 4};
  for (std::size_t kind = 0; kind < percent.size(); ++kind) {
    CHECK(std::abs(percent[kind] - standard[kind]) < 0.7);  // Three standard deviations.
  }
  CHECK(std::abs(mistyped - 0.45) < 0.1);
  CHECK(last_name(371) == "PRICALLYOUGHT");  // The specification's example.
}

}  // namespace
}  // namespace bohm::bench::tpcc
