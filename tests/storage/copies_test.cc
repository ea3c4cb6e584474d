// Backups, restored states, and what `verify` says of a directory.
#include "engine/storage/copies.h"

#include <doctest/doctest.h>

#include <future>

#include "actors/verify.h"
#include "engine/storage/checkpoint_encoder.h"
#include "tests/storage/counters.h"
#include "tests/support/seeds.h"

namespace bohm::test {
namespace {

using engine::StorageError;
using engine::Timestamp;

State served_from(const Disk& disk) {
  Database database(stored_topology(), only_modules(stamped_application()), {.directory = disk});
  return read_state(database);
}

// A power cut before any operation of `copy` leaves nothing, something refused, or all of it.
void check_interruptions(const std::function<void(SimulatedDisk&)>& copy) {
  const Disk disk = SimulatedDisk::holding();
  std::vector<Disk> cuts;
  disk->watch([&](const Operation& operation) {
    if (!operation.changes_disk()) return;
    cuts.push_back(disk->after_kill());
    while (cuts.size() % (8 / thinning) != 0) cuts.push_back(disk->after_power_cut(cuts.size()));
  });
  copy(*disk);
  const State whole = served_from(disk->after_power_cut(0));
  std::size_t refused = 0;
  for (const Disk& cut : cuts) {
    if (cut->contents().empty()) continue;
    try {
      CHECK(served_from(cut) == whole);
    } catch (const StorageError&) {
      ++refused;
    }
  }
  CHECK(refused != 0);
}

TEST_CASE("restoring to any timestamp gives the model's state there, and can be carried on from") {
  for (std::uint64_t seed = 0; seed < seed_count(1); ++seed) {
    const Remains start;
    Life life(start, seed, {.segment_bytes = 1500});
    life.check_recovery();
    for (int round = 0; round < 4; ++round) {
      life.submit_some(9);
      life.change();
      life.submit_some(2);
      life.settle();
      if (round == 1) REQUIRE(!life.database().checkpoint().problem);
    }
    const std::uint64_t last = life.check_state().point.ts;
    const Disk from = start.disk->after_kill();
    const Contents before = from->contents();

    for (std::uint64_t ts = 0; ts <= last; ts += thinning) {
      CAPTURE(seed);
      CAPTURE(ts);
      const Disk to = SimulatedDisk::holding();
      engine::restore(*from, *to, Timestamp{ts});
      Remains restored = life.remains(to->after_power_cut(ts), "a restore");
      restored.promised = Point{ts};
      Life next(restored, 1000 + ts);
      CHECK(next.check_recovery().point.ts == ts);
      next.submit(restored.ledger.calls_with_ids());
      next.settle();
      next.check_state();
    }
    CHECK_THROWS_AS(engine::restore(*from, *SimulatedDisk::holding(), Timestamp{last + 1}),
                    StorageError);
    CHECK(from->contents() == before);
  }
}

TEST_CASE_FIXTURE(Counters, "a restore reaches from the older checkpoint up to any damage") {
  Disk from;
  {
    Database database = start();
    for (int ts = 1; ts <= 9; ++ts) {
      database.call(add(1, 1));
      if (ts == 3 || ts == 6) REQUIRE(!database.checkpoint().problem);
    }
    Contents contents = disk->contents();
    contents[names_in(contents, "log-").back()].at(70) ^= 1;
    from = SimulatedDisk::holding(contents);
  }
  for (const std::uint64_t ts : {2, 3, 5, 6, 7}) {
    CAPTURE(ts);
    disk = SimulatedDisk::holding();
    if (ts == 2 || ts == 7) {
      CHECK_THROWS_AS(engine::restore(*from, *disk, Timestamp{ts}), StorageError);
      continue;
    }
    engine::restore(*from, *disk, Timestamp{ts});
    CHECK(start().rows("counters") == Rows{pack({1, ts})});
    CHECK_THROWS_AS(engine::restore(*from, *disk, Timestamp{ts}), StorageError);  // It is in use.
  }
}

TEST_CASE("a backup under load is one state of the serial order, with its ids") {
  for (std::uint64_t seed = 0; seed < seed_count(3); ++seed) {
    CAPTURE(seed);
    Life life({}, seed, {.checkpoint_after_bytes = 5000});
    life.check_recovery();
    std::vector<Remains> backups;
    for (int round = 0; round < 3; ++round) {
      life.work(2);
      const Disk disk = SimulatedDisk::holding();
      const std::optional<Point> answered = life.remains(disk, "").promised;
      life.submit_some(12);
      auto backup = std::async(std::launch::async, [&] { return life.database().back_up(*disk); });
      life.work(3);
      const std::uint64_t ts = number(backup.get());
      CHECK(ts >= answered->ts);
      backups.push_back(life.remains(disk->after_power_cut(seed), "a backup"));
      backups.back().promised = Point{ts, answered->edition};
    }
    for (const Remains& backup : backups) {
      Life next(backup, 1000 + seed);
      CHECK(next.check_recovery().point.ts == backup.promised->ts);
      next.submit(backup.ledger.calls_with_ids());
      next.settle();
      next.check_state();
    }
  }
}

TEST_CASE("a backup or a restore that is interrupted is never served") {
  const Remains start;
  Life life(start, 7);
  life.check_recovery();
  life.work(3);
  REQUIRE(!life.database().checkpoint().problem);
  life.work(6);
  const Timestamp last{life.check_state().point.ts};
  const Disk from = start.disk->after_kill();
  check_interruptions([&](SimulatedDisk& to) { std::ignore = life.database().back_up(to); });
  check_interruptions([&](SimulatedDisk& to) { engine::restore(*from, to, last); });
}

TEST_CASE_FIXTURE(Counters, "a backup that has not all come, or not as it was sent, is refused") {
  disk = nullptr;
  Database database = start();
  database.call(add(1, 1));
  CHECK(database.checkpoint().problem.value().code == engine::Code::no_storage);
  engine::ByteBuffer sent;
  for (const auto encoder = database.pipeline().back_up(); encoder->next(sent);) {
  }
  const auto receive = [&](std::string_view bytes) {
    disk = SimulatedDisk::holding();
    engine::BackupWriter writer(*disk);
    writer.append(bytes);
    return number(writer.finish());
  };
  for (std::size_t at = 0; at < sent.size(); ++at) {
    CAPTURE(at);
    std::string changed(sent.view());
    changed[at] ^= 4;
    CHECK_THROWS_AS(receive(changed), StorageError);
    CHECK_THROWS_AS(receive(sent.view().substr(0, at)), StorageError);
  }
  layout = stored_topology();
  CHECK_THROWS_AS(std::ignore = start().rows("counters"), StorageError);
  CHECK(receive(sent.view()) == 1);
  CHECK(start().rows("counters") == Rows{pack({1, 1})});
}

TEST_CASE("verify tells sound from torn, damaged but servable, and lost, and changes nothing") {
  engine::Application lua_only = stamped_application();
  lua_only.modules.clear();
  const Disk disk = SimulatedDisk::holding();
  Database database(stored_topology(), lua_only, {.directory = disk});
  for (int ts = 1; ts <= 8; ++ts) {
    database.call("stamp", {ts});
    if (ts == 3 || ts == 6) REQUIRE(!database.checkpoint().problem);
  }
  const Contents sound = once_idle(*disk, database, [&] { database.call("stamp", {1}); });
  const auto verify = [](const Contents& contents) {
    const Disk copy = SimulatedDisk::holding(contents);
    copy->watch([](const Operation& operation) { CHECK(!operation.changes_disk()); });
    return actors::verify(copy);
  };

  actors::Verdict verdict = verify(sound);
  CHECK(verdict.can_be_served);
  CHECK(number(verdict.oldest) == 3);
  CHECK(number(verdict.newest) == 9);
  CHECK(verdict.faults.empty());

  const std::string last = names_in(sound, "log-").back();
  Contents torn = sound;
  torn[last] += "torn";
  verdict = verify(torn);
  CHECK(verdict.can_be_served);
  CHECK(verdict.faults.empty());
  CHECK(!verdict.notes.empty());

  for (const auto& file : sound) {
    CAPTURE(file.first);
    Contents damaged = sound;
    damaged[file.first].at(100) ^= 1;
    verdict = verify(damaged);
    CHECK(verdict.can_be_served == (file.first != last));
    REQUIRE(!verdict.faults.empty());
    CHECK(mentions(verdict.faults.front(), file.first));
    if (verdict.can_be_served) CHECK(number(verdict.newest) == 9);
  }
  CHECK(!verify({}).can_be_served);
}

}  // namespace
}  // namespace bohm::test
