// A call with an id takes effect once, for as long as ids are kept.
#include <doctest/doctest.h>

#include <set>

#include "engine/storage/checkpoint_encoder.h"
#include "engine/storage/copies.h"
#include "tests/storage/counters.h"
#include "tests/support/eventually.h"
#include "tests/support/scripts.h"

namespace bohm::test {
namespace {

using namespace std::chrono_literals;
using engine::Code;
using engine::Status;

constexpr std::int64_t second_us = 1000000;

// One that is committed, one rejected and one failed. Each would end otherwise if it ran again.
std::vector<Call> calls_of_each_end() {
  return {Counters::add(1, 5).with_id("committed"), Counters::add(1, -7).with_id("rejected"),
          Counters::add(1, 0).with_id("failed")};
}

std::vector<Call> numbered_calls(std::size_t count, const std::string& prefix) {
  std::vector<Call> calls;
  while (calls.size() < count) {
    calls.push_back(Counters::add(1, 1).with_id(prefix + std::to_string(calls.size())));
  }
  return calls;
}

TEST_CASE_FIXTURE(Counters, "a repeat gets the first outcome, in the same batch or a later one") {
  disk = nullptr;
  layout = topology(2, 2);
  Database database = start();
  std::vector<Call> calls = calls_of_each_end();
  calls.push_back(add(1, 100));
  for (const Call& call : calls_of_each_end()) calls.push_back(call);

  const std::vector<Result> results = database.run(calls);
  const std::vector<Result> first(results.begin(), results.begin() + 3);
  CHECK(first[0] == Result{Status::committed, Code::none, 1, pack({5})});
  CHECK(first[1] == Result{Status::rejected, Code::rejected, 2, pack({"would be -2"})});
  CHECK(first[2] == Result{Status::failed, Code::procedure_error, 3, pack({"stays 5"})});
  CHECK(std::vector(results.begin() + 4, results.end()) == first);
  CHECK(database.run(calls_of_each_end()) == first);
  CHECK(database.rows("counters") == Rows{pack({1, 105})});
}

TEST_CASE_FIXTURE(Counters, "an id with other arguments or another procedure is refused") {
  Database database = start();
  const Call first = add(1, 5).with_id("a");
  const std::vector<Result> results =
      database.run({first, add(1, 6).with_id("a"), add(2, 5).with_id("a"),
                    Call("append", {}).with_id("a"), first});
  for (const Result& result : std::span(results).subspan(1, 3)) {
    CHECK(result.status == Status::refused);
    CHECK(result.code == Code::id_reused);
    CHECK(result.ts == 0);
  }
  CHECK(results.back() == results.front());
  CHECK(database.rows("counters") == Rows{pack({1, 5})});
}

TEST_CASE_FIXTURE(Counters,
                  "ids are any bytes up to their limit, and a refusal does not use one up") {
  Database database = start();
  const std::string longest(engine::max_scoped_id_bytes, 'i');
  CHECK(database.call(add(1, 1).with_id(longest + "i")).code == Code::too_large);
  CHECK(database.call(Call("add", {1}).with_id("a")).code == Code::bad_arguments);
  std::int64_t count = 0;
  for (const std::string& id : {longest, longest.substr(1) + "j", std::string("a"),
                                std::string("a\0", 2), std::string(1, 0), std::string("\xff")}) {
    CHECK(database.call(add(1, 1).with_id(id)).value().as_int64() == ++count);
    CHECK(database.call(add(1, 1).with_id(id)).value().as_int64() == count);
  }
}

TEST_CASE_FIXTURE(Counters, "a call by trial takes effect once, however its runs miss") {
  for (const bool keep_order : {false, true}) {
    CAPTURE(keep_order);
    disk = SimulatedDisk::holding();
    layout.stages.execution.threads = 2;
    layout.max_batch_transactions = 32;
    constexpr std::size_t ids = 60;
    std::vector<Call> calls;
    for (std::size_t at = 0; at < 3 * ids; ++at) {
      calls.push_back(Call("append", {}).with_id(std::to_string(at < 2 * ids ? at / 2 : at % ids)));
    }
    Database database = start();
    database.submit(calls, keep_order);
    const std::vector<Result> results = database.results();

    std::set<std::int64_t> numbers;
    for (std::size_t id = 0; id < ids; ++id) {
      numbers.insert(results[2 * id].value().as_int64());
      CHECK(results[2 * id + 1] == results[2 * id]);
      CHECK(results[2 * ids + id] == results[2 * id]);
      if (keep_order) CHECK(results[2 * id].value().as_int64() == id + 1);
    }
    CHECK(numbers.size() == ids);
    CHECK(database.rows("counters").size() == ids + 1);
    disk = disk->after_power_cut(0);
    CHECK(start().run(calls) == results);
  }
}

TEST_CASE_FIXTURE(Counters, "ids come back from the log, from a checkpoint and from both") {
  std::vector<Result> first;
  for (int life = 0; life < 5; ++life) {
    CAPTURE(life);
    Database database = start();
    if (life == 0) first = database.run(calls_of_each_end());
    database.call(add(1, 100));
    CHECK(database.run(calls_of_each_end()) == first);
    CHECK(database.call(add(2, 2).with_id("failed")).code == Code::id_reused);
    if (life % 2 == 1) REQUIRE(!database.checkpoint().problem);
    if (life != 3) disk = disk->after_power_cut(life);
  }
  CHECK(start().rows("counters") == Rows{pack({1, 505})});
}

TEST_CASE("a repeat gets its first outcome though its table or its procedure has changed") {
  Database database(topology(1, 1), stamped_application());
  const std::vector<Call> calls{Call("stamp", {1}).with_id("a"),
                                survey_script("narrow").with_id("b")};
  const std::vector<Result> first = database.run(calls);
  REQUIRE(first[1].committed());
  std::uint64_t variant = 0;
  while (script_application(variant, true).catalog.find("narrow")) variant += 5;
  const engine::Application without_narrow = stamped_application(1, variant);
  REQUIRE(!without_narrow.catalog.find("narrow"));
  database.change(without_narrow);
  CHECK(database.run(calls) == first);
}

TEST_CASE_FIXTURE(Counters, "an id is kept for its time, and then gives its memory back") {
  for (const auto history : {0s, 5s}) {
    CAPTURE(history.count());
    disk = nullptr;
    layout.keep_ids = 100s;
    layout.history = history;
    Database database = start();
    const actors::Pipeline& pipeline = database.pipeline();
    // Each worker keeps a stock of freed blocks, which would hide the memory of fewer.
    const std::vector<Call> calls = numbered_calls(8000, std::string(200, 'i'));
    const Result first = database.run(calls).front();
    const std::size_t full_bytes = pipeline.memory().used_bytes();

    clock_us += 99 * second_us;
    database.call(add(1, 1));
    CHECK(database.call(calls.front()) == first);
    CHECK(eventually([&] {
      clock_us += second_us;
      return pipeline.versions() == 1 &&
             pipeline.memory().used_bytes() + 200 * calls.size() <= full_bytes;
    }));
    const Result anew = database.call(calls.front());
    CHECK(anew.value().as_int64() == calls.size() + 2);
    CHECK(database.call(calls.front()) == anew);
  }
}

TEST_CASE_FIXTURE(Counters, "ids that are kept for ever outlast any time") {
  layout.keep_ids = config::Topology::forever;
  const std::vector<Result> first = start().run(calls_of_each_end());
  clock_us += 1000000000 * second_us;
  Database database = start();
  std::ignore = once_idle(*disk, database, [&] { database.call(add(1, 100)); });
  CHECK(database.run(calls_of_each_end()) == first);
}

TEST_CASE_FIXTURE(Counters, "ids expire beside a snapshot and a backup, which keeps its own") {
  layout.keep_ids = 100s;
  const std::vector<Call> calls = numbered_calls(300, "i");
  const Disk backup = SimulatedDisk::holding();
  std::vector<Result> first;
  {
    Database database = start();
    first = database.run(calls);
    auto snapshot = database.pipeline().read_table("counters");
    auto encoder = database.pipeline().back_up();
    clock_us += 1000 * second_us;
    CHECK(eventually([&] { return database.call(calls.back()) != first.back(); }));
    std::ignore = once_idle(*disk, database, [&] { database.call(add(1, 1)); });

    CHECK(read_rows(*snapshot) == Rows{pack({1, 300})});
    engine::ByteBuffer bytes;
    while (encoder->next(bytes)) {
    }
    engine::BackupWriter writer(*backup);
    writer.append(bytes.view());
    CHECK(number(writer.finish()) == 300);
    snapshot.reset();
    encoder.reset();
    CHECK(eventually([&] {
      clock_us += second_us;
      return database.pipeline().versions() == 1;
    }));
  }
  disk = backup;
  clock_us = second_us;
  CHECK(start().run(calls) == first);
}

TEST_CASE_FIXTURE(Counters, "ids go on to expire after a restart, from the log or a checkpoint") {
  layout.keep_ids = 100s;
  {
    Database database = start();
    database.run(numbered_calls(50, "early"));
    REQUIRE(!database.checkpoint().problem);
    database.run(numbered_calls(50, "late"));
    disk = disk->after_power_cut(0);
  }
  clock_us += 1000 * second_us;
  Database database = start();
  CHECK(eventually([&] { return database.pipeline().versions() == 1; }));
  CHECK(database.call(add(1, 1).with_id("early0")).value().as_int64() == 101);
}

TEST_CASE_FIXTURE(Counters, "replay forgets an id where the first run did, whatever is set now") {
  layout.keep_ids = 100s;
  const Call call = add(1, 1).with_id("a");
  Contents logged;
  {
    Database database = start();
    const Result first = database.call(call);
    clock_us += 50 * second_us;
    REQUIRE(database.call(call) == first);
    clock_us += 1000 * second_us;
    REQUIRE(eventually([&] { return database.call(call) != first; }));
    logged = once_idle(*disk, database, [&] { database.call(add(2, 1)); });
  }
  for (const auto keep : {std::chrono::microseconds(1s), config::Topology::forever}) {
    disk = SimulatedDisk::holding(logged);
    layout.keep_ids = keep;
    CHECK(start().rows("counters") == Rows{pack({1, 2}), pack({2, 1})});
  }
}

TEST_CASE_FIXTURE(Counters, "data that fills the memory restarts in it, and repeats are answered") {
  layout.memory_limit_bytes = 3U << 20U;
  const Call call = add(-1, 1).with_id("a");
  Result first;
  Rows rows;
  Disk crashed;
  {
    Database database = start();
    first = database.call(call);
    std::vector<Call> calls;
    for (int id = 0; calls.empty() || database.run(calls).back().code != Code::memory_limit;) {
      REQUIRE(id < 100000);
      for (calls.clear(); calls.size() < 200; ++id) {
        calls.push_back(add(id, 1).with_id(std::string(240, 'i') + std::to_string(id)));
      }
    }
    CHECK(database.call(call) == first);
    rows = database.rows("counters");
    crashed = disk->after_power_cut(0);
  }
  for (const Disk& each : {Disk(disk), crashed}) {
    disk = each;
    Database database = start();
    CHECK(database.rows("counters") == rows);
    CHECK(database.call(call) == first);
    CHECK(database.pipeline().memory().used_bytes() <= layout.memory_limit_bytes);
  }
}

}  // namespace
}  // namespace bohm::test
