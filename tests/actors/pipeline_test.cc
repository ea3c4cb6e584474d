// The pipeline as a running thing: its threads, its memory, and calls that go wrong.
#include <doctest/doctest.h>
#include <sched.h>
#include <unistd.h>

#include <filesystem>
#include <fstream>
#include <map>

#include "engine/base/limits.h"
#include "tests/support/database.h"
#include "tests/support/eventually.h"
#include "tests/support/procedures.h"

namespace bohm::test {
namespace {

using engine::Code;
using engine::Keys;
using engine::Status;
using engine::Transaction;
using engine::Type;
using engine::Value;
using engine::Values;

// The rest of the line of a file under /proc that starts with `field`.
std::string proc_field(const std::filesystem::path& file, const std::string& field) {
  std::ifstream lines(file);
  for (std::string line; std::getline(lines, line);) {
    if (line.starts_with(field + ":\t")) return line.substr(field.size() + 2);
  }
  return "";
}

std::map<std::string, std::string> thread_fields(const std::string& field) {
  std::map<std::string, std::string> by_name;
  for (const auto& task : std::filesystem::directory_iterator("/proc/self/task")) {
    by_name[proc_field(task.path() / "status", "Name")] = proc_field(task.path() / "status", field);
  }
  return by_name;
}

struct Notes {
  Notes() {
    const auto key = [this](Keys& k, Values args) { k.write(table, {args[0], args[1]}); };
    define(application, "store", 3, key,
           [&](Transaction& tx, Values args) { tx.put(table, args); });
    define(application, "drop", 2, key,
           [&](Transaction& tx, Values args) { tx.erase(table, args); });
    define(application, "declare", 2, key, [](Transaction&, Values) {});
  }

  engine::Application application;
  const engine::Table& table = application.catalog.add(
      {"notes", {{"owner", Type::string}, {"id"}, {"text", Type::string}}, {"owner", "id"}});
};

TEST_CASE_FIXTURE(Notes, "each stage's threads bear its name and run on its cores") {
  const std::vector<unsigned> cores = config::usable_cores();
  config::Topology layout = topology(2, 1);
  layout.stages.sequencer.cores = {cores.back()};
  layout.stages.cc.cores = {cores.front(), cores.back()};
  layout.stages.execution.cores = {cores.front()};
  Database database(layout, application);
  database.scale({.execution = 2});

  auto pinned = thread_fields("Cpus_allowed_list");
  CHECK(pinned["sequencer"] == std::to_string(cores.back()));
  CHECK(pinned["cc-0"] == std::to_string(cores.front()));
  CHECK(pinned["cc-1"] == std::to_string(cores.back()));
  CHECK(pinned["execution-1"] == std::to_string(cores.front()));

  database.scale({.cc = 1});
  CHECK(eventually([] { return !thread_fields("Name").contains("cc-1"); }));
}

TEST_CASE_FIXTURE(Notes, "a core that the process may not use is refused by name") {
  config::Topology layout = topology(1, 1);
  layout.stages.execution.cores = {4000};
  CHECK_THROWS_WITH(Database(layout, application),
                    doctest::Contains("'execution' is given core 4000"));
}

TEST_CASE_FIXTURE(Notes, "the most threads that a stage may have work, and more are refused") {
  Database database(topology(1, 1), application);
  database.scale({engine::max_stage_threads, engine::max_stage_threads});
  std::vector<Call> calls;
  calls.reserve(1000);
  for (int id = 0; id < 1000; ++id) calls.emplace_back("store", Values{"a", id, "text"});
  database.run(calls);
  CHECK(database.rows("notes").size() == 1000);
  CHECK_THROWS_AS(database.scale({.cc = engine::max_stage_threads + 1}), std::invalid_argument);
}

TEST_CASE_FIXTURE(Notes, "idle workers sleep") {
  Database database(topology(2, 2), application);
  database.run({{"store", {"a", 1, "text"}}, {"drop", {"a", 1}}});

  // The sequencer wakes ten times a second. The workers must come to sleep through that.
  const auto wakes = [] { return thread_fields("voluntary_ctxt_switches"); };
  CHECK(eventually([&] {
    auto before = wakes();
    const auto enough = std::stoul(before["sequencer"]) + 3;
    REQUIRE(eventually([&] { return std::stoul(wakes()["sequencer"]) >= enough; }));
    auto states = thread_fields("State");
    return wakes()["cc-0"] == before["cc-0"] && wakes()["execution-0"] == before["execution-0"] &&
           states["cc-0"].starts_with("S") && states["execution-0"].starts_with("S");
  }));
}

TEST_CASE_FIXTURE(Notes, "memory stays level under updates, and inserts and deletes of new keys") {
  Database database(topology(2, 2, 500), application);
  const std::string owner(1000, 'o');
  const std::string text(2000, 't');
  std::int64_t id = 0;
  const auto churn = [&](int rounds) {
    for (int round = 0; round < rounds; ++round) {
      std::vector<Call> calls;
      for (int count = 0; count < 250; ++count, ++id) {
        calls.emplace_back("store", Values{"updated", count, text});
        calls.emplace_back("store", Values{owner, id, text});
        calls.emplace_back("drop", Values{owner, id - 100});
        calls.emplace_back("declare", Values{owner, -1000 - id});
      }
      database.run(calls);
      REQUIRE(database.pipeline().versions() < 3000);
    }
    return std::stoul(proc_field("/proc/self/status", "VmRSS"));
  };
  const std::size_t warm_kib = churn(20);
  [[maybe_unused]] const std::size_t later_kib = churn(80);          // Which wrote 120 MB.
#if !defined(__SANITIZE_ADDRESS__) && !defined(__SANITIZE_THREAD__)  // They keep what is freed.
  CHECK(later_kib < warm_kib + 16384);
#endif
  CHECK(warm_kib > 0);
  CHECK(eventually([&] { return database.pipeline().versions() == 350; }));
}

TEST_CASE_FIXTURE(Notes, "an open snapshot holds one version of each row, until it ends") {
  Database database(topology(2, 1, 100), application);
  const auto store_all = [&](int round) {
    std::vector<Call> calls;
    calls.reserve(100);
    for (int id = 0; id < 100; ++id)
      calls.emplace_back("store", Values{"a", id, std::to_string(round)});
    database.run(calls);
  };
  store_all(0);
  const Rows first = database.rows("notes");
  auto reader = database.pipeline().read_table("notes");
  for (int round = 1; round <= 20; ++round) store_all(round);

  CHECK(eventually([&] { return database.pipeline().versions() == 200; }));
  CHECK(read_rows(*reader) == first);
  reader.reset();
  CHECK(eventually([&] { return database.pipeline().versions() == 100; }));
}

TEST_CASE_FIXTURE(Notes, "an undeclared write fails, names the table and key, and has no effect") {
  define(
      application, "stray", 0,
      [&](Keys& k, Values) {
        k.write(table, {"a", 1});
      },
      [&](Transaction& tx, Values) {
        tx.put(table, {"a", 1, "declared"});
        tx.put(table, {"b", 2, "not declared"});
      });
  Database database(topology(1, 1), application);
  const Result result = database.call("stray");
  CHECK(result.status == Status::failed);
  CHECK(result.code == Code::undeclared_write);
  CHECK(result.value().as_string().starts_with("notes('b', 2)"));
  CHECK(database.rows("notes").empty());
}

TEST_CASE_FIXTURE(Notes, "keys and rows may be as large as their limits, and no larger") {
  Database database(topology(1, 1), application);
  const std::string owner(engine::max_key_bytes - 16, 'o');
  const std::string text(engine::max_row_bytes - 8, 't');
  CHECK(database.call("store", {owner, 1, text}).committed());
  CHECK(database.call("store", {owner + "o", 1, "text"}).code == Code::too_large);
  CHECK(database.call("store", {owner, 1, text + "t"}).code == Code::too_large);
  CHECK(database.rows("notes") == Rows{pack({owner, 1, text})});
}

TEST_CASE_FIXTURE(Notes,
                  "the built-in procedures get, put and delete rows, and refuse wrong ones") {
  Database database(topology(1, 1), application);
  const std::string fields = pack({"owner", "a", "id", 1, "text", "hello"});
  const Value row(engine::Kind::map, fields);
  CHECK(database.call("get", {"notes", "a", 1}).value().is_null());
  CHECK(database.call("put", {"notes", row}).committed());
  CHECK(database.call("get", {"notes", "a", 1}).value() == row);

  const std::string misspelt = pack({"owner", "a", "id", 1, "txet", "hello"});
  for (const Result& result : database.run({{"put", {"notes", Value(engine::Kind::map, misspelt)}},
                                            {"put", {"notes", 7}},
                                            {"get", {"notes", "a"}},
                                            {"get", {"notes", 1, "a"}},
                                            {"delete", {"note", "a", 1}}})) {
    CHECK(result.status == Status::refused);
    CHECK(result.ts == 0);
  }
  CHECK(database.call("delete", {"notes", "a", 1}).ts == 4);
  CHECK(database.rows("notes").empty());
}

TEST_CASE_FIXTURE(Notes, "a transaction's time never goes back, even if the clock does") {
  define(application, "now", 0, no_keys,
         [](Transaction& tx, Values) { tx.result().add(tx.time_us()); });
  std::atomic<std::int64_t> clock = 5000;
  Database database(topology(1, 1), application, {.time_us = [&] { return clock.load(); }});
  CHECK(database.call("now").value().as_int64() == 5000);
  clock = 4000;
  CHECK(database.call("now").value().as_int64() == 5000);
  clock = 6000;
  CHECK(database.call("now").value().as_int64() == 6000);
}

}  // namespace
}  // namespace bohm::test
