// The classic anomalies. Each test holds one transaction still, half done, on one execution worker,
// until another worker has had its go at the transactions that follow it.
#include <doctest/doctest.h>

#include <atomic>

#include "engine/base/limits.h"
#include "tests/support/database.h"
#include "tests/support/eventually.h"
#include "tests/support/procedures.h"

namespace bohm::test {
namespace {

using engine::Keys;
using engine::Status;
using engine::Transaction;
using engine::Values;

constexpr std::int64_t x = 1;
constexpr std::int64_t y = 2;

class Overlap {
 public:
  using Body = std::function<void(Transaction&)>;

  struct Planned {
    std::vector<std::int64_t> writes;
    Body body;
  };

  explicit Overlap(bool ordered = false, std::vector<engine::IndexDefinition> indexes = {})
      : table_(application_.catalog.add(
            {"cells", {{"id"}, {"value"}}, {"id"}, ordered, std::move(indexes)})) {}

  // The first must call pause().
  std::vector<Result> run(std::int64_t first_x, std::int64_t first_y,
                          const std::vector<Planned>& transactions) {
    define(application_, "open", 0, declare({x, y}), [&](Transaction& tx, Values) {
      set(tx, x, first_x);
      set(tx, y, first_y);
    });
    define(application_, "nothing", 0, no_keys, [](Transaction&, Values) {});
    define(application_, "await_pause", 0, no_keys, [&](Transaction&, Values) { await(paused_); });
    define(application_, "resume", 0, no_keys, [&](Transaction&, Values) { resumed_ = true; });

    std::vector<Call> calls;
    for (const Planned& planned : transactions) {
      const std::string name = "t" + std::to_string(calls.size());
      define(application_, name, 0, declare(planned.writes),
             [body = planned.body](Transaction& tx, Values) { body(tx); });
      calls.emplace_back(name, Values());
    }
    // A worker's share of a small batch is eight calls, so the others fall to the second worker.
    calls.insert(calls.begin() + 1, {"await_pause", {}});
    calls.insert(calls.begin() + 1, 7, {"nothing", {}});
    calls.emplace_back("resume", Values());

    database_.emplace(topology(2, 2), application_);
    REQUIRE(database_->call("open").committed());
    std::vector<Result> results = database_->run(calls);
    REQUIRE(!gave_up_);
    results.erase(results.begin() + 1, results.begin() + 9);
    results.pop_back();
    return results;
  }

  void pause() {
    paused_ = true;
    await(resumed_);
  }

  [[nodiscard]] std::int64_t get(Transaction& tx, std::int64_t key) const {
    return tx.get(table_, {key})[table_.column("value")].as_int64();
  }
  void set(Transaction& tx, std::int64_t key, std::int64_t value) const {
    tx.put(table_, {key, value});
  }

  void erase(Transaction& tx, std::int64_t key) const { tx.erase(table_, {key}); }

  // Of the rows from 10 up to 20 in that order.
  [[nodiscard]] std::int64_t count(Transaction& tx, std::string_view index) const {
    const auto scan = tx.scan(table_, {.index = index, .from = {10}, .to = {20}});
    std::int64_t rows = 0;
    while (scan->next()) ++rows;
    return rows;
  }

  [[nodiscard]] Rows rows() { return database_->rows("cells"); }
  void check_rows(std::int64_t last_x, std::int64_t last_y) {
    CHECK(rows() == Rows{pack({x, last_x}), pack({y, last_y})});
  }

 private:
  KeysFunction declare(const std::vector<std::int64_t>& writes) {
    return [this, writes](Keys& k, Values) {
      for (const std::int64_t key : writes) k.overwrite(table_, {key});
    };
  }

  void await(const std::atomic<bool>& flag) {
    if (!eventually([&] { return flag.load(); })) gave_up_ = true;
  }

  engine::Application application_;
  const engine::Table& table_;
  std::atomic<bool> paused_ = false;
  std::atomic<bool> resumed_ = false;
  std::atomic<bool> gave_up_ = false;
  std::optional<Database> database_;
};

TEST_CASE_FIXTURE(Overlap, "dirty write: two writers of the same rows do not leave one row each") {
  const auto first = [&](Transaction& tx) {
    set(tx, x, 1);
    pause();
    set(tx, y, 1);
  };
  const auto second = [&](Transaction& tx) {
    set(tx, x, 2);
    set(tx, y, 2);
  };
  run(0, 0, {{{x, y}, first}, {{x, y}, second}});
  check_rows(2, 2);
}

TEST_CASE_FIXTURE(Overlap, "dirty read: nobody sees the write of a call that is then rejected") {
  const auto writer = [&](Transaction& tx) {
    set(tx, x, 666);
    pause();
    tx.reject("no");
  };
  const auto reader = [&](Transaction& tx) { tx.result().add(get(tx, x)); };
  CHECK(run(10, 0, {{{x}, writer}, {{}, reader}})[1].value().as_int64() == 10);
  check_rows(10, 0);
}

TEST_CASE_FIXTURE(Overlap, "lost update: two increments that overlap both count") {
  const auto first = [&](Transaction& tx) {
    const std::int64_t seen = get(tx, x);
    pause();
    set(tx, x, seen + 1);
  };
  const auto second = [&](Transaction& tx) { set(tx, x, get(tx, x) + 1); };
  run(0, 0, {{{x}, first}, {{x}, second}});
  check_rows(2, 0);
}

TEST_CASE_FIXTURE(Overlap,
                  "read skew: a reader does not see half of a transfer that overtakes it") {
  const auto audit = [&](Transaction& tx) {
    const std::int64_t seen = get(tx, x);
    pause();
    tx.result().add(seen + get(tx, y));
  };
  const auto transfer = [&](Transaction& tx) {
    set(tx, x, get(tx, x) - 30);
    set(tx, y, get(tx, y) + 30);
  };
  CHECK(run(50, 50, {{{}, audit}, {{x, y}, transfer}})[0].value().as_int64() == 100);
  check_rows(20, 80);
}

TEST_CASE_FIXTURE(Overlap,
                  "write skew: of two withdrawals that together overdraw, the later is rejected") {
  const auto withdraw = [&](std::int64_t from) {
    return [this, from](Transaction& tx) {
      if (get(tx, x) + get(tx, y) < 80) return tx.reject("overdrawn");
      if (from == x) pause();
      set(tx, from, get(tx, from) - 80);
    };
  };
  const std::vector<Result> results = run(50, 50, {{{x}, withdraw(x)}, {{y}, withdraw(y)}});
  CHECK(results[0].committed());
  CHECK(results[1].status == Status::rejected);
  check_rows(-30, 50);
}

// Under snapshot isolation the report sees the deposit without the withdrawal, and yet the
// withdrawal pays a fee that it would not have paid after the deposit.
TEST_CASE_FIXTURE(Overlap, "read-only anomaly: a report never shows a state of no serial order") {
  const auto withdraw = [&](Transaction& tx) {
    const std::int64_t fee = get(tx, x) + get(tx, y) < 10 ? 1 : 0;
    pause();
    set(tx, x, get(tx, x) - 10 - fee);
  };
  const auto deposit = [&](Transaction& tx) { set(tx, y, get(tx, y) + 20); };
  const auto report = [&](Transaction& tx) { tx.result().add(get(tx, y) + get(tx, x)); };
  CHECK(run(0, 0, {{{x}, withdraw}, {{y}, deposit}, {{}, report}})[2].value().as_int64() == 9);
  check_rows(-11, 20);
}

// Runs the test on a range of the key, and then on a range of an index. Its rows have their keys as
// their values, so the two are the same.
template <class Test>
void in_each_order(Test test) {
  for (const std::string index : {"", "by_value"}) {
    CAPTURE(index);
    Overlap overlap(true, {{"by_value", {"value"}}});
    test(overlap, index);
  }
}

TEST_CASE("phantom: a range keeps its rows while later calls add and delete there") {
  in_each_order([](Overlap& o, std::string_view index) {
    const auto twice = [&](Transaction& tx) {
      o.set(tx, 11, 11);
      const std::int64_t first = o.count(tx, index);
      o.pause();
      tx.result().add(10 * first + o.count(tx, index));
    };
    const auto add = [&](Transaction& tx) {
      for (const int key : {12, 13, 14}) o.set(tx, key, key);
    };
    const auto erase = [&](Transaction& tx) { o.erase(tx, 13); };
    const auto count = [&](Transaction& tx) { tx.result().add(o.count(tx, index)); };
    const auto results =
        o.run(x, y, {{{11}, twice}, {{12, 13, 14}, add}, {{13}, erase}, {{}, count}});
    CHECK(results[0].value().as_int64() == 11);
    CHECK(results[3].value().as_int64() == 3);
  });
}

TEST_CASE(
    "phantom: a range has the row that an earlier call has yet to add, unless it never does") {
  for (const bool commits : {true, false}) {
    in_each_order([&](Overlap& o, std::string_view index) {
      const auto add = [&](Transaction& tx) {
        o.pause();
        o.set(tx, 15, 15);
        if (!commits) tx.reject("no");
      };
      const auto count = [&](Transaction& tx) { tx.result().add(o.count(tx, index)); };
      CHECK(o.run(x, y, {{{15}, add}, {{}, count}})[1].value().as_int64() == (commits ? 1 : 0));
    });
  }
}

TEST_CASE("write skew over a range: of two bookings of one free slot, the later is rejected") {
  in_each_order([](Overlap& o, std::string_view index) {
    const auto book = [&](std::int64_t start) {
      return [&o, index, start](Transaction& tx) {
        if (o.count(tx, index) != 0) return tx.reject("taken");
        if (start == 12) o.pause();
        o.set(tx, start, start);
      };
    };
    const std::vector<Result> results = o.run(x, y, {{{12}, book(12)}, {{17}, book(17)}});
    CHECK(results[0].committed());
    CHECK(results[1].status == Status::rejected);
    CHECK(o.rows() == Rows{pack({x, x}), pack({y, y}), pack({12, 12})});
  });
}

struct UniqueOverlap : Overlap {
  UniqueOverlap() : Overlap(false, {{"by_value", {"value"}, true}}) {}
};

TEST_CASE_FIXTURE(UniqueOverlap, "of two calls in a batch that claim one value, the first has it") {
  const auto slow = [&](Transaction& tx) {
    pause();
    set(tx, x, 7);
  };
  const auto claim = [&](std::int64_t value) {
    return [this, value](Transaction& tx) { set(tx, y, value); };
  };
  const std::vector<Result> results = run(10, 20, {{{x}, slow}, {{y}, claim(7)}, {{y}, claim(10)}});
  CHECK(results[1].status == Status::rejected);
  CHECK(results[1].code == engine::Code::unique_violation);
  CHECK(results[1].value().as_string() ==
        "index 'by_value' of 'cells' is unique, and would not be: cells(1) and cells(2) both have "
        "(7)");
  check_rows(7, 10);  // What the first has given up is free at once.
}

TEST_CASE_FIXTURE(UniqueOverlap, "two rows may swap unique values in one call, but not share one") {
  const auto swap = [&](Transaction& tx) {
    const std::int64_t first = get(tx, x);
    set(tx, x, get(tx, y));
    pause();
    set(tx, y, first);
  };
  const auto share = [&](Transaction& tx) {
    set(tx, x, 30);
    set(tx, y, 30);
  };
  const std::vector<Result> results = run(10, 20, {{{x, y}, swap}, {{x, y}, share}});
  CHECK(results[0].committed());
  CHECK(results[1].code == engine::Code::unique_violation);
  check_rows(20, 10);
}

TEST_CASE("a whole batch that is one chain of dependencies runs in order, with any workers") {
  engine::Application application;
  const engine::Table& table = application.catalog.add({"cells", {{"id"}, {"value"}}, {"id"}});
  define(
      application, "count", 0, [&](Keys& k, Values) { k.write(table, {x}); },
      [&](Transaction& tx, Values) {
        const engine::Row row = tx.get(table, {x});
        const std::int64_t count = row ? row[table.column("value")].as_int64() + 1 : 1;
        tx.put(table, {x, count});
        tx.result().add(count);
      });

  for (const std::size_t workers : {1, 4}) {
    Database database(topology(2, workers, engine::max_batch_transactions), application);
    std::int64_t expected = 0;
    std::size_t wrong = 0;
    for (const Result& result : database.run(std::vector(20000, Call("count", {})))) {
      wrong += result.value().as_int64() == ++expected ? 0 : 1;
    }
    CHECK(expected == 20000);
    CHECK(wrong == 0);
  }
}

}  // namespace
}  // namespace bohm::test
