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

  void check_rows(std::int64_t last_x, std::int64_t last_y) {
    CHECK(database_->rows("cells") == Rows{pack({x, last_x}), pack({y, last_y})});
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
  const engine::Table& table_ = application_.catalog.add({"cells", {{"id"}, {"value"}}, {"id"}});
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
