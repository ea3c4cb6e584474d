// Trial runs, long reads, past states, live change and the memory limit, one promise at a time.
#include <doctest/doctest.h>

#include <set>
#include <thread>

#include "engine/procedure/change.h"
#include "tests/support/database.h"
#include "tests/support/eventually.h"
#include "tests/support/procedures.h"

namespace bohm::test {
namespace {

using namespace std::chrono_literals;
using engine::Code;
using engine::Timestamp;
using engine::Transaction;
using engine::Type;
using engine::Value;
using engine::Values;

engine::Application with_table(std::vector<engine::ColumnDefinition> columns) {
  engine::Application application;
  columns.insert(columns.begin(), {"id"});
  application.catalog.add({"items", columns, {"id"}});
  return application;
}

Call put_item(Values fields) { return {"put", {"items", Value(engine::Kind::map, pack(fields))}}; }

struct Items {
  [[nodiscard]] std::int64_t count_of(Transaction& tx, std::int64_t id) const {
    const engine::Row row = tx.get(items, {id});
    return row ? row[items.column("count")].as_int64() : 0;
  }

  engine::Application application = with_table({{"count"}});
  const engine::Table& items = application.catalog.table("items");
};

TEST_CASE_FIXTURE(Items, "calls by trial all end, though each changes what the next one writes") {
  define(application, "append", 0, nullptr, [&](Transaction& tx, Values) {
    const std::int64_t next = count_of(tx, 0) + 1;
    tx.put(items, {0, next});
    tx.put(items, {next, tx.ts()});
    tx.result().add(next);
  });
  define(application, "stamp", 1, nullptr, [&](Transaction& tx, Values args) {
    tx.put(items, {args[0], 1});
  });
  Database database(topology(2, 2), application);
  std::set<std::int64_t> numbers;
  for (const Result& result : database.run(std::vector(3000, Call("append", {})))) {
    numbers.insert(result.value().as_int64());
  }
  CHECK(numbers.size() == 3000);
  CHECK(database.rows("items").size() == 3001);
  CHECK(database.pipeline().misses().of("append") > 3000);

  CHECK(database.call("stamp", {-1}).committed());
  CHECK(database.pipeline().misses().of("stamp") == 0);
}

TEST_CASE_FIXTURE(Items,
                  "a key may hold the call's timestamp, declared or by trial, with no miss") {
  const auto log = [&](Transaction& tx, Values) { tx.put(items, {tx.ts(), count_of(tx, 1) + 1}); };
  const auto declare = [&](engine::Keys& k, Values) {
    k.write(items, Value::ts_to_come());
    k.write(items, {1});  // For the first call, the two are one key.
  };
  define(application, "log", 0, declare, log);
  define(application, "log_by_trial", 0, nullptr, log);
  Database database(topology(2, 2, 16), application);
  std::set<std::string> wanted;
  for (const char* name : {"log", "log_by_trial"}) {
    for (const Result& result : database.run(std::vector(100, Call(name, {})))) {
      wanted.insert(pack({result.ts, result.ts == 1 ? 1 : 2}));
    }
  }
  CHECK(wanted.size() == 200);
  CHECK(database.rows("items") == Rows(wanted.begin(), wanted.end()));
  CHECK(database.pipeline().misses().of("log_by_trial") == 0);
}

TEST_CASE_FIXTURE(Items, "a call by trial that is not deterministic, or writes too much, fails") {
  std::atomic<int> runs = 0;
  define(application, "wander", 0, nullptr, [&](Transaction& tx, Values) {
    tx.put(items, {--runs, 1});
  });
  define(application, "flood", 0, nullptr, [&](Transaction& tx, Values) {
    for (int id = 0;; ++id) tx.put(items, {id, 1});
  });
  Database database(topology(1, 1), application);
  CHECK(database.call("wander").code == Code::undeclared_write);
  CHECK(database.call("flood").code == Code::too_large);
  CHECK(database.rows("items").empty());
}

TEST_CASE_FIXTURE(Items, "a long read sees one state, and no writer waits for it") {
  std::atomic<bool> begun = false;
  std::atomic<bool> written = false;
  define(
      application, "audit", 0, nullptr,
      [&](Transaction& tx, Values) {
        const std::int64_t first = count_of(tx, 1);
        begun = true;
        if (eventually([&] { return written.load(); })) tx.result().add(first + count_of(tx, 2));
      },
      true);
  Database database(topology(1, 1), application);
  database.run({put_item({"id", 1, "count", 10}), put_item({"id", 2, "count", 20})});

  const auto runner = database.pipeline().snapshot_runner(60s);
  engine::Outcome outcome{};
  std::thread reader([&] {
    runner->open(std::nullopt);
    outcome = runner->run("audit", {}, engine::Origin::typed);
    runner->close();
  });
  CHECK(eventually([&] { return begun.load(); }));
  for (int count = 0; count < 100; ++count) database.run({put_item({"id", 2, "count", count})});
  written = true;
  reader.join();
  CHECK(outcome.value == Value(30));
  CHECK(number(outcome.ts) == 2);
}

TEST_CASE_FIXTURE(Items, "a read-only call cannot write, and ends at its time limit or on a stop") {
  define(
      application, "scribble", 0, nullptr,
      [&](Transaction& tx, Values) {
        tx.put(items, {1, 1});
      },
      true);
  define(
      application, "spin", 0, nullptr,
      [&](Transaction& tx, Values) {
        while (count_of(tx, 1) == 0) {
        }
      },
      true);
  Database database(topology(1, 1), application);
  const auto runner = database.pipeline().snapshot_runner(20ms);
  runner->open(std::nullopt);
  const auto code_of = [&](const char* name, Values args) {
    return runner->run(name, args, engine::Origin::typed).code;
  };
  CHECK(code_of("scribble", {}) == Code::procedure_error);
  CHECK(code_of("delete", {"items", 1}) == Code::not_read_only);
  CHECK(code_of("spin", {}) == Code::timed_out);
  runner->set_stopped(true);
  CHECK(code_of("spin", {}) == Code::shutting_down);
}

TEST_CASE_FIXTURE(Items, "a past state is kept for the history's length, or for ever") {
  for (const auto history : {std::chrono::microseconds(10s), config::Topology::forever}) {
    std::atomic<std::int64_t> clock_us = 0;
    config::Topology layout = topology(1, 1);
    layout.history = history;
    Database database(layout, application, {.time_us = [&] { return clock_us.load(); }});
    const auto rows_at = [&](std::uint64_t ts) {
      return read_rows(*database.pipeline().read_table("items", Timestamp{ts}));
    };
    for (int count = 1; count <= 3; ++count, clock_us += 4000000) {
      database.run({put_item({"id", 1, "count", count})});
    }
    database.call("delete", {"items", 1});  // At 12 s, when the first state is the oldest needed.
    database.change(with_table({{"count"}, {"note", Type::string, false, "new"}}));
    std::ignore = database.results();

    CHECK(rows_at(1) == Rows{pack({1, 1, "new"})});
    CHECK(rows_at(3) == Rows{pack({1, 3, "new"})});
    CHECK(rows_at(4).empty());
    CHECK_THROWS_WITH(rows_at(5), doctest::Contains("yet to come"));
    clock_us += 10000000;
    if (history == config::Topology::forever) {
      database.call("get", {"items", 1});
      CHECK(rows_at(0).empty());
      CHECK(database.pipeline().versions() == 4);
    } else {
      CHECK(eventually([&] { return database.pipeline().versions() == 0; }));
      CHECK_THROWS_WITH(rows_at(3), doctest::Contains("the oldest that can be read is at 4"));
    }
  }
}

TEST_CASE_FIXTURE(Items, "a past state is refused for a table that has since lost its values") {
  config::Topology layout = topology(1, 1);
  layout.history = config::Topology::forever;
  Database database(layout, application);
  database.run({put_item({"id", 1, "count", 42}), put_item({"id", 2, "count", 43})});
  database.change(with_table({{"count", Type::string, false, "none"}}));
  std::ignore = database.results();

  CHECK_THROWS_WITH(std::ignore = database.pipeline().read_table("items", Timestamp{1}),
                    doctest::Contains("the oldest state of it that can be read is at 2"));
  const auto runner = database.pipeline().snapshot_runner(60s);
  runner->open(Timestamp{1});
  CHECK(runner->run("get", {"items", 1}, engine::Origin::typed).code == Code::no_such_state);
}

TEST_CASE_FIXTURE(Items, "under endless history, deletes too are refused at the memory limit") {
  config::Topology layout = topology(1, 1);
  layout.history = config::Topology::forever;
  layout.memory_limit_bytes = 2U << 20U;
  Database database(layout, application);
  std::vector<Call> calls;
  for (int id = 0; calls.empty() || database.run(calls).back().code != Code::memory_limit;) {
    REQUIRE(database.pipeline().memory().used_bytes() < 2 * layout.memory_limit_bytes);
    for (calls.clear(); calls.size() < 1000;) calls.emplace_back("delete", Values{"items", ++id});
  }
}

TEST_CASE("a change says what it does, and which of that loses data") {
  const engine::Application current =
      with_table({{"count"}, {"note", Type::string, true}, {"gone"}, {"size"}});
  engine::Application wanted = with_table({{"count", Type::int64, true},
                                           {"note", Type::string, false, ""},
                                           {"size", Type::float64, true},
                                           {"colour", Type::string, true}});
  wanted.catalog.add({"more", {{"id"}}, {"id"}});
  const engine::Change change = plan_change(current, wanted);
  CHECK(change.steps.size() == 6);
  CHECK(change.losses ==
        std::vector<std::string>{
            "drop the values of column items.note, which stops being optional",
            "drop the values of column items.size, which changes from int64 to float64",
            "drop column items.gone"});
  CHECK(plan_change(current, current).steps.empty());
  CHECK(plan_change(current, {}).losses == std::vector<std::string>{"drop table items"});
  CHECK_THROWS_WITH(std::ignore = plan_change(current, with_table({{"weight"}})),
                    doctest::Contains("items.weight is new, so it needs a default"));
}

TEST_CASE_FIXTURE(Items, "near the memory limit only calls that may add data are refused") {
  application = with_table({{"text", Type::string}});
  config::Topology layout = topology(1, 1);
  layout.memory_limit_bytes = 16U << 20U;
  Database database(layout, application);

  // Rows of another size each time, which must fit where the last ones were.
  for (const std::size_t row_bytes : {3000, 20000, 900}) {
    const std::string text(row_bytes, 't');
    std::int64_t rows = 0;
    for (bool refused = false; !refused;) {
      std::vector<Call> calls;
      calls.reserve(20);
      for (int count = 0; count < 20; ++count)
        calls.push_back(put_item({"id", rows++, "text", text}));
      refused = database.run(calls).back().code == Code::memory_limit;
      REQUIRE(rows * row_bytes < layout.memory_limit_bytes);
    }
    CHECK(rows * row_bytes > layout.memory_limit_bytes / 2);
    CHECK(database.call("get", {"items", 0}).value().kind() == engine::Kind::map);

    std::vector<Call> deletes;
    while (rows != 0) deletes.emplace_back("delete", Values{"items", --rows});
    CHECK(database.run(deletes).front().committed());
    CHECK(eventually([&] { return database.pipeline().memory().used_bytes() < 4U << 20U; }));
    CHECK(!database.pipeline().memory().is_reached());
  }
}

}  // namespace
}  // namespace bohm::test
