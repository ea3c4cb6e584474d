// A disk that fails, fills or is slow causes no false answer and no gap.
#include <doctest/doctest.h>

#include <future>

#include "tests/storage/counters.h"
#include "tests/support/eventually.h"
#include "tests/support/seeds.h"

namespace bohm::test {
namespace {

using engine::Code;
using engine::Status;

// Every call has an id, so that a restart can tell what became of those left in doubt.
constexpr Habits fault_habits{.segment_bytes = 4000, .only_ids = true};

// With two checkpoints and a log behind them, none of it lost or synced by the kill.
Remains used_disk(std::uint64_t seed) {
  const Remains start;
  Life life(start, seed, fault_habits);
  life.check_recovery();
  for (int round = 0; round < 3; ++round) {
    if (round != 0) REQUIRE(!life.database().checkpoint().problem);
    life.submit_some(3);
    life.settle();
  }
  return life.remains(start.disk->after_kill(), "a kill");
}

struct Aftermath {
  Remains remains;
  std::vector<Call> unknown;
  std::vector<Call> refused;
  std::optional<State> read;  // After the last answer.
};

// A short life, in which the disk may fail at any point from the start to the stop.
Aftermath live_on_bad_disk(const Remains& start, std::uint64_t seed) {
  std::optional<Life> life;
  try {
    life.emplace(start, seed, fault_habits);
  } catch (const engine::StorageError& error) {
    CHECK(start.disk->failures() != 0);
    CHECK((mentions(error.what(), "Input/output error") || mentions(error.what(), "No space")));
    return {start};
  }
  life->check_recovery();
  for (int round = 0; round < 2; ++round) {
    life->submit_some(4);
    life->submit_some(1);
    if (round == 0) {
      const actors::CheckpointResult result = life->database().checkpoint();
      if (result.problem) CHECK(result.problem->code == Code::storage_failed);
    }
    life->settle();
  }
  if (!life->unknown().empty()) {
    CHECK(life->database().call("stamp", {1}).status == Status::refused);
  }
  State read = read_state(life->database());
  life->stop();
  Remains remains = life->remains(start.disk, "its stop");
  expect(read.point.includes(*remains.promised), "a read sees all that was answered");
  remains.promised = read.point;
  return {remains, life->unknown(), life->refused(), std::move(read)};
}

// With the cache as it is, or after a power cut. Then all must survive another.
void check_restart(Aftermath after, std::uint64_t seed) {
  Disk& disk = after.remains.disk;
  disk = seed % 3 == 0 ? disk->after_power_cut(seed) : disk->after_kill();
  Life life(after.remains, seed, fault_habits);
  life.check_recovery(after.unknown);
  if (after.read) life.ledger().check(*after.read);
  if (after.unknown.empty() && after.refused.empty()) return;

  life.submit(after.refused);
  life.submit_some(2);
  life.settle();
  Life(life.remains(disk->after_power_cut(seed), "a power cut"), seed + 1).check_recovery();
}

TEST_CASE("whichever operation fails, no answer is false, and a restart puts it right") {
  for (std::uint64_t seed = 0; seed < seed_count(2); ++seed) {
    const Remains used = seed % 2 == 0 ? used_disk(seed) : Remains{};
    const bool for_good = seed % 4 == 1 || seed % 4 == 2;
    std::size_t left_in_doubt = 0;
    for (std::uint64_t failing = seed / 4 % thinning;; failing += thinning) {
      CAPTURE(seed);
      CAPTURE(failing);
      Remains start = used;
      start.disk = used.disk->after_kill();
      start.disk->fail_if([=](const Operation& operation) {
        return operation.number == failing || (for_good && operation.number > failing);
      });
      const Aftermath after = live_on_bad_disk(start, 1000 + seed);
      if (start.disk->failures() == 0) break;
      left_in_doubt += after.unknown.size();
      check_restart(after, 2000 + 2 * (seed + failing));
    }
    CHECK(left_in_doubt != 0);
  }
}

TEST_CASE("wherever the disk fills, no answer is false, and a restart with room puts it right") {
  std::size_t turned_away = 0;
  for (std::size_t room_bytes = 0;; room_bytes += 300 + room_bytes / 8) {
    CAPTURE(room_bytes);
    const Remains start;
    start.disk->limit_room(room_bytes);
    const Aftermath after = live_on_bad_disk(start, 5);
    if (start.disk->failures() == 0) break;
    turned_away += after.refused.size() + after.unknown.size();
    check_restart(after, 6 + room_bytes);
  }
  CHECK(turned_away != 0);
}

bool is_log_sync(const Operation& operation) { return operation.is(Operation::Kind::sync, "log-"); }

// Counter 1, as a read-only call gets it.
std::string snapshot_count(Database& database) {
  const auto runner = database.pipeline().snapshot_runner(std::chrono::seconds(60));
  runner->open(std::nullopt);
  return std::string(runner->run("get", {"counters", 1}, engine::Origin::typed).value.payload());
}

TEST_CASE_FIXTURE(Counters, "after a failed sync writes are refused, and reads show what is safe") {
  Database database = start();
  REQUIRE(database.call(add(1, 10)).committed());
  std::ignore = once_idle(*disk, database, [&] { database.call(add(2, 20)); });
  disk->fail_if(is_log_sync);
  const Result in_doubt = database.call(add(1, 5).with_id("a"));
  CHECK(in_doubt.status == Status::unknown);
  CHECK(in_doubt.code == Code::storage_failed);
  disk->fail_if({});  // It must not try again.

  for (const Call& call : {add(1, 5), add(1, -100), add(1, 5).with_id("a"), Call("append", {})}) {
    const Result refusal = database.call(call);
    CHECK(refusal.status == Status::refused);
    CHECK(refusal.code == Code::storage_failed);
    CHECK(mentions(refusal.value().as_string(), "Input/output error"));
  }
  const Rows safe{pack({1, 10}), pack({2, 20})};
  CHECK(database.rows("counters") == safe);
  CHECK(snapshot_count(database) == pack({"id", 1, "count", 10}));
  CHECK(database.checkpoint().problem);

  disk = SimulatedDisk::holding();
  CHECK(number(database.back_up(*disk)) == 2);
  CHECK(start().rows("counters") == safe);
}

TEST_CASE("a change whose sync fails is not confirmed or shown, and comes back whole or not") {
  const Remains start;
  Life life(start, 8, {.segment_bytes = never_bytes});
  life.check_recovery();
  life.submit_some(30);
  life.settle();
  const State safe = life.check_state();
  start.disk->fail_if(is_log_sync);
  constexpr std::uint64_t without_narrow = 7 * 8;
  life.database().change(stamped_application(1, without_narrow));
  std::ignore = life.database().results();
  CHECK(life.database().call("stamp", {1}).status == Status::refused);
  CHECK(life.database().answered().changes == 0);
  try {
    CHECK(read_state(life.database()) == safe);
  } catch (const engine::CallError& error) {
    CHECK(error.code() == Code::storage_failed);
  }

  for (std::uint64_t seed = 0; seed < 3; ++seed) {
    const Disk left = seed == 0 ? start.disk->after_kill() : start.disk->after_power_cut(seed);
    Remains remains = life.remains(left, "a failed change");
    remains.ledger.record_change({safe.point.ts, 1}, without_narrow);
    Database database(stored_topology(), only_modules(stamped_application()), {.directory = left});
    const State state = read_state(database);
    CHECK(state.point.ts == safe.point.ts);
    remains.ledger.check(state);
  }
}

TEST_CASE_FIXTURE(Counters, "a checkpoint that fails stops nothing, and leaves no file") {
  Database database = start();
  REQUIRE(database.call(add(1, 10)).committed());
  disk->fail_if([](const Operation& op) { return op.is(Operation::Kind::sync, "checkpoint-"); });
  const actors::CheckpointResult failed = database.checkpoint();
  REQUIRE(failed.problem);
  CHECK(failed.problem->code == Code::storage_failed);
  CHECK(mentions(failed.problem->reason, "Input/output error"));
  for (const auto& file : disk->contents()) CHECK(file.first.starts_with("log-"));

  CHECK(database.call(add(1, 10)).committed());
  disk->fail_if({});
  CHECK(number(database.checkpoint().ts) == 2);
}

// Holds back the syncs of files that start with `prefix`, for as long as it lasts.
class HeldSyncs {
 public:
  HeldSyncs(SimulatedDisk& disk, std::string prefix) {
    disk.watch([prefix = std::move(prefix), held = held_,
                released = release_.get_future().share()](const Operation& operation) {
      if (!operation.is(Operation::Kind::sync, prefix)) return;
      *held = true;
      released.wait();
    });
  }
  ~HeldSyncs() { release_.set_value(); }

  [[nodiscard]] bool one_waits() const { return *held_; }

 private:
  std::promise<void> release_;
  std::shared_ptr<std::atomic<bool>> held_ = std::make_shared<std::atomic<bool>>(false);
};

TEST_CASE_FIXTURE(Counters, "no answer, rejection or snapshot shows what is not yet durable") {
  std::atomic<bool> executed = false;
  define(application, "signal", 0, no_keys, [&](auto& /*tx*/, auto /*args*/) { executed = true; });
  Database database = start();
  std::ignore = once_idle(*disk, database, [&] { database.call(add(1, 10)); });
  const Disk copy = SimulatedDisk::holding();
  std::atomic<bool> released = false;
  const auto unless_released = [&](bool sees_it) { return !sees_it || released; };
  std::vector<std::future<bool>> reads;
  {
    const HeldSyncs held(*disk, "log-");
    database.submit(
        std::vector{add(1, -10), add(1, -1), Call("get", {"counters", 1}), Call("signal", {})});
    REQUIRE(eventually([&] { return held.one_waits() && executed; }));
    reads.push_back(std::async(std::launch::async, [&] {
      return unless_released(database.rows("counters") != Rows{pack({1, 10})});
    }));
    reads.push_back(std::async(std::launch::async, [&] {
      return unless_released(snapshot_count(database) != pack({"id", 1, "count", 10}));
    }));
    reads.push_back(std::async(
        std::launch::async, [&] { return unless_released(number(database.back_up(*copy)) != 1); }));

    // A read may wait for the sync or show the earlier state. This is its time to do neither.
    for (const auto& read : reads) read.wait_for(std::chrono::milliseconds(50));
    CHECK(database.answered().ts == 1);
    released = true;
  }
  for (auto& read : reads) CHECK(read.get());
  CHECK(database.results().at(1).status == Status::rejected);
}

TEST_CASE_FIXTURE(Counters, "calls are answered while a checkpoint waits for the disk") {
  Database database = start();
  REQUIRE(database.call(add(1, 10)).committed());
  std::future<actors::CheckpointResult> checkpoint;
  {
    const HeldSyncs held(*disk, "checkpoint-");
    checkpoint = std::async(std::launch::async, [&] { return database.checkpoint(); });
    REQUIRE(eventually([&] { return held.one_waits(); }));
    CHECK(database.call(add(1, 10)).committed());
  }
  CHECK(number(checkpoint.get().ts) == 1);
}

}  // namespace
}  // namespace bohm::test
