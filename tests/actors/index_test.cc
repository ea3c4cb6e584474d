// What indexes cost in memory, and how they come and go on a running server.
#include <doctest/doctest.h>

#include <deque>

#include "tests/support/database.h"
#include "tests/support/eventually.h"
#include "tests/support/procedures.h"

namespace bohm::test {
namespace {

using engine::Code;
using engine::IndexDefinition;
using engine::Keys;
using engine::Transaction;
using engine::Value;
using engine::Values;

// set(id, rank)  puts a job, whose title is long and follows from its rank.
// push()         puts one whose id and rank are the timestamp.
// pop()          deletes the first, and returns its id.
// ids(index)     is read-only, and lists them in that order.
class Jobs final : public engine::Procedure {
 public:
  static engine::Application application(std::vector<IndexDefinition> indexes) {
    engine::Application made;
    made.catalog.add({"jobs",
                      {{"id"}, {"rank"}, {"title", engine::Type::string}},
                      {"id"},
                      true,
                      std::move(indexes)});
    made.modules.emplace_back([](const engine::Catalog& catalog) {
      std::vector<engine::ProcedureDefinition> all;
      const auto add = [&](const engine::Signature& signature, bool declares) {
        all.push_back({signature, std::make_unique<Jobs>(catalog, signature.name), declares});
      };
      add({"set", {{"id"}, {"rank"}}}, true);
      add({"push"}, true);
      add({"pop"}, false);
      add({.name = "ids", .params = {{"index"}}, .read_only = true}, false);
      return all;
    });
    return made;
  }

  Jobs(const engine::Catalog& catalog, std::string name)
      : jobs_(catalog.table("jobs")), name_(std::move(name)) {}

  void keys(Keys& k, Values args) override {
    if (name_ == "set") k.write(jobs_, args[0]);
    if (name_ == "push") k.write(jobs_, Value::ts_to_come());
  }

  void run(Transaction& tx, Values args) override {
    const engine::Column& id = jobs_.column("id");
    if (name_ == "set") {
      put(tx, args[0].as_int64(), args[1].as_int64());
    } else if (name_ == "push") {
      put(tx, tx.ts(), tx.ts());
    } else if (name_ == "pop") {
      const Value first = tx.scan(jobs_, {.limit = 1})->next()[id];
      tx.erase(jobs_, first);
      tx.result().add(first);
    } else {
      const auto scan = tx.scan(jobs_, {.index = args[0].as_string()});
      const std::size_t mark = tx.result().open(engine::Kind::list);
      while (const engine::Row row = scan->next()) tx.result().add(row[id]);
      tx.result().close(mark);
    }
  }

 private:
  void put(Transaction& tx, std::int64_t id, std::int64_t rank) const {
    tx.put(jobs_, {id, rank, std::to_string(rank) + std::string(500, '.')});
  }

  const engine::Table& jobs_;
  std::string name_;
};

const IndexDefinition by_title{"by_title", {"title"}};
const IndexDefinition by_rank{"by_rank", {"rank"}, true};

Call set_job(std::int64_t id, std::int64_t rank) { return {"set", {id, rank}}; }
Value list_of(const std::string& packed) { return {engine::Kind::list, packed}; }
std::size_t used_bytes(Database& database) { return database.pipeline().memory().used_bytes(); }

TEST_CASE("a table that is used as a queue keeps its order, and stays level in memory") {
  constexpr std::size_t waiting = 4000;  // About 2 MB of rows, and as much of entries.
  constexpr std::size_t slack_bytes = 1U << 20U;
  Database database(topology(2, 2, 200), Jobs::application({by_title}));
  std::deque<std::uint64_t> expected;
  const auto push = [&] {
    for (const Result& result : database.run(std::vector(waiting, Call("push", {})))) {
      expected.push_back(result.ts);
    }
  };
  const auto turn_over = [&] {
    push();
    database.submit(std::vector(waiting, Call("pop", {})), true);
    std::size_t wrong = 0;
    for (const Result& result : database.results()) {
      wrong += result.value() == Value(expected.front()) ? 0 : 1;
      expected.pop_front();
    }
    CHECK(wrong == 0);
  };
  const auto settled_bytes = [&] {
    CHECK(eventually([&] { return database.pipeline().versions() == waiting; }));
    return used_bytes(database);
  };
  push();
  turn_over();
  const std::size_t level = settled_bytes();
  const auto returns_to_level = [&] {
    return eventually([&] { return used_bytes(database) < level + slack_bytes; });
  };
  for (int round = 0; round < 3; ++round) turn_over();
  CHECK(returns_to_level());

  auto snapshot = database.snapshot();
  const Result seen = run_on(*snapshot, {"ids", {"by_title"}});
  CHECK(seen.value().as_list().count() == waiting);
  for (int round = 0; round < 2; ++round) turn_over();
  CHECK(used_bytes(database) > level + 3 * slack_bytes);
  CHECK((run_on(*snapshot, {"ids", {"by_title"}}) == seen));
  snapshot.reset();
  CHECK(returns_to_level());
}

TEST_CASE("a unique index that the rows break is refused with their keys, and changes nothing") {
  Database database(topology(2, 2), Jobs::application({}));
  database.run({set_job(1, 30), set_job(2, 10), set_job(3, 30)});
  const engine::Application wanted = Jobs::application({by_rank});
  const auto check_unchanged = [&] {
    CHECK(database.pipeline().read_table("jobs")->application().generation == 0);
    CHECK(database.call("ids", {"by_rank"}).value() ==
          Value("table 'jobs' has no index 'by_rank'"));
    CHECK(database.call("ids", {""}).value() == list_of(pack({1, 2, 3})));
  };
  CHECK_THROWS_WITH(
      std::ignore = database.prepare(wanted),
      "index 'by_rank' of 'jobs' cannot be unique: jobs(1) and jobs(3) both have (30)");
  check_unchanged();

  // The rows may also come to break it while it is being filled.
  database.call(set_job(3, 20));
  Database::Prepared overtaken = database.prepare(wanted);
  CHECK(database.call(set_job(2, 20)).committed());
  const engine::Problem refusal = database.complete(std::move(overtaken)).value();
  CHECK(refusal.code == Code::unique_violation);
  CHECK(refusal.reason.ends_with("jobs(2) and jobs(3) both have (20)"));
  check_unchanged();

  database.call(set_job(2, 10));
  Database::Prepared sound = database.prepare(wanted);
  database.run({set_job(4, 10), set_job(2, 40), {"delete", {"jobs", 1}}});
  CHECK(!database.complete(std::move(sound)));
  CHECK(database.call("ids", {"by_rank"}).value() == list_of(pack({4, 3, 2})));
  CHECK(database.call(set_job(5, 40)).code == Code::unique_violation);
}

TEST_CASE("an index gives its memory back if it is never used, or dropped and no longer read") {
  constexpr std::size_t rows = 8000;
  constexpr std::size_t index_bytes = rows * 500;
  Database database(topology(1, 1), Jobs::application({}));
  database.run(std::vector(rows, Call("push", {})));
  const std::size_t without = used_bytes(database);
  const auto is_freed = [&] {
    database.call("get", {"jobs", 1});  // The use of memory is noted after each batch.
    return used_bytes(database) < without + index_bytes / 4;
  };
  std::ignore = database.prepare(Jobs::application({by_title}));
  CHECK(eventually(is_freed));

  REQUIRE(!database.complete(database.prepare(Jobs::application({by_title}))));
  auto snapshot = database.snapshot();
  REQUIRE(!database.complete(database.prepare(Jobs::application({}))));
  CHECK(!is_freed());
  CHECK(run_on(*snapshot, {"ids", {"by_title"}}).value().as_list().count() == rows);
  snapshot.reset();
  CHECK(eventually(is_freed));
}

TEST_CASE("a past state can be scanned by an index only from when that was added") {
  config::Topology layout = topology(1, 1);
  layout.history = config::Topology::forever;
  Database database(layout, Jobs::application({}));
  database.run({set_job(1, 20), set_job(2, 10)});
  REQUIRE(!database.complete(database.prepare(Jobs::application({by_rank}))));
  database.run({set_job(1, 5), {"delete", {"jobs", 2}}});

  const auto ids_at = [&](std::uint64_t ts, const char* index) {
    return run_on(*database.snapshot(engine::Timestamp{ts}), {"ids", {index}});
  };
  CHECK(ids_at(1, "").value() == list_of(pack({1})));
  CHECK(ids_at(1, "by_rank").code == Code::no_such_state);
  CHECK(ids_at(2, "by_rank").value() == list_of(pack({2, 1})));
  CHECK(ids_at(3, "by_rank").value() == list_of(pack({1, 2})));
  CHECK(ids_at(4, "by_rank").value() == list_of(pack({1})));
}

}  // namespace
}  // namespace bohm::test
