// A SIGKILL or a power cut at any moment loses no answered call, and leaves none half there.
#include <doctest/doctest.h>

#include <set>

#include "engine/base/random.h"
#include "tests/storage/life.h"
#include "tests/support/seeds.h"

namespace bohm::test {
namespace {

Habits draw_habits(std::uint64_t seed, std::size_t crash_one_in) {
  return {.segment_bytes = std::array<std::size_t, 3>{1, 2000, 20000}[seed % 3],
          .checkpoint_after_bytes = std::array<std::size_t, 2>{5000, never_bytes}[seed / 3 % 2],
          .crash_one_in = crash_one_in};
}

// Recovers, sends the last ids again and goes on. If `crashes_left`, it is cut short in turn.
// Returns the number of recoveries.
std::size_t survive(const Remains& remains, std::uint64_t seed, std::size_t crashes_left) {
  CAPTURE(remains.story);
  Life life(remains, seed, draw_habits(seed, crashes_left == 0 ? 0 : 3));
  life.check_recovery();

  std::vector<Call> again = remains.ledger.calls_with_ids();
  std::shuffle(again.begin(), again.end(), std::mt19937_64(seed));
  if (again.size() > 12) again.erase(again.begin() + 12, again.end());
  life.submit(again);
  life.work(2);
  life.check_state();

  // The first few crashes are in the recovery, where they are hardest to survive.
  const std::vector<Remains> crashes = life.stop();
  if (crashes.empty()) return 1;
  const std::size_t among =
      seed % 2 == 0 ? std::min<std::size_t>(3, crashes.size()) : crashes.size();
  const std::uint64_t next = engine::mix(seed);
  return 1 + survive(crashes[next % among], next, crashes_left - 1);
}

TEST_CASE("every answered call survives a crash, and crashes in and after the recovery from it") {
  std::size_t recoveries = 0;
  for (std::uint64_t seed = 0; seed < seed_count(6); ++seed) {
    CAPTURE(seed);
    Life life({}, seed, draw_habits(seed, (seed % 3 == 0 ? 16 : 5) * thinning));
    life.check_recovery();
    life.work(14);
    life.check_state();
    std::uint64_t next = engine::mix(seed + 1);
    for (const Remains& remains : life.stop()) {
      ++next;
      recoveries += survive(remains, next, engine::mix(next) % 3);
    }
  }
  MESSAGE(recoveries, " recoveries");
  CHECK(recoveries >= 10 * seed_count(6) / thinning);
}

TEST_CASE("the checks notice a disk that only pretends to sync its files, or their names") {
  for (const bool of_files : {true, false}) {
    CAPTURE(of_files);
    Remains start;
    Life life(start, 1, {.segment_bytes = of_files ? 100000U : 1U});
    life.check_recovery();
    start.disk->ignore_syncs(of_files, !of_files);
    life.submit_some(3);
    life.settle();
    life.submit_some(3);
    life.settle();

    bool noticed = false;
    for (std::uint64_t seed = 0; seed < 100 && !noticed; ++seed) {
      try {
        Life(life.remains(start.disk->after_power_cut(seed), "a cut"), seed).check_recovery();
      } catch (const Violation& violation) {
        noticed = std::string_view(violation.what()).find("is kept") != std::string_view::npos;
      } catch (const engine::StorageError&) {
        noticed = !of_files;  // The server itself sees that a segment is missing.
      }
    }
    CHECK(noticed);
  }
}

TEST_CASE("a clean stop leaves a checkpoint of everything, and the files do not pile up") {
  const Remains start;
  Life life(start, 2, {.segment_bytes = 1000, .checkpoint_after_bytes = 2000});
  life.check_recovery();
  life.work(60);
  const State state = life.check_state();
  life.stop();

  const Contents left = start.disk->contents();
  const std::vector<std::string> checkpoints = names_in(left, "checkpoint-");
  const std::vector<std::string> logs = names_in(left, "log-");
  REQUIRE(checkpoints.size() == 2);
  CHECK(left.size() == checkpoints.size() + logs.size());
  CHECK("checkpoint-" + logs.front().substr(4) == checkpoints.front());
  CHECK("checkpoint-" + logs.back().substr(4) == checkpoints.back());
  CHECK(Life(life.remains(start.disk->after_power_cut(0), "a stop"), 3).check_recovery() == state);
}

TEST_CASE("a log that ends in zeros or garbage, and leftover files, need no help") {
  const Remains start;
  Life life(start, 4, {.segment_bytes = never_bytes});
  life.check_recovery();
  life.submit_some(20);
  life.settle();
  const Contents whole = start.disk->contents();
  const std::string last = names_in(whole, "log-").back();

  std::mt19937_64 random(4);
  for (const std::size_t bytes : {1, 7, 600, 70000}) {
    for (const bool zeros : {true, false}) {
      Contents contents = whole;
      for (std::size_t count = 0; count < bytes; ++count) {
        contents[last] += static_cast<char>(zeros ? 0 : random());
      }
      contents["checkpoint-0000000002.tmp"] = whole.at(last).substr(0, bytes - 1);
      contents["log-0000000002.tmp"] = "";
      const std::string how = std::to_string(bytes) + " bytes too many";
      CHECK(survive(life.remains(SimulatedDisk::holding(contents), how), random(), 0) == 1);
    }
  }
}

TEST_CASE("a simulated power cut keeps what is synced, and does all that it may to the rest") {
  const std::string a(512, 'a');
  const std::string b(512, 'b');
  const Disk disk = SimulatedDisk::holding({{"old", a + a}});
  disk->open("old", engine::Directory::Access::write)->write(0, b + b + b);
  disk->create("new")->sync();
  disk->rename("new", "renamed");

  std::set<std::string> shapes;
  std::set<std::string> names;
  for (std::uint64_t seed = 0; seed < 400; ++seed) {
    Contents left = disk->after_kill()->after_power_cut(seed)->contents();
    std::string shape;
    for (std::size_t at = 0; at < left["old"].size(); at += 512) {
      const std::string sector = left["old"].substr(at, 512);
      shape += sector == a ? 'a' : sector == b ? 'b' : sector == std::string(512, 0) ? '0' : '?';
    }
    shapes.insert(shape);
    left.erase("old");
    names.insert(left.empty() ? "" : left.begin()->first);
  }
  CHECK(shapes.size() == 16);  // Two sectors old or new, and a third absent, 0, ? or new.
  CHECK(names == std::set<std::string>{"", "new", "renamed"});
}

TEST_CASE("what a simulated sync has failed to write is read back, and no later sync writes it") {
  const Disk disk = SimulatedDisk::holding({{"file", ""}});
  const auto file = disk->open("file", engine::Directory::Access::write);
  file->write(0, "lost");
  disk->fail_if([](const Operation& /*operation*/) { return true; });
  CHECK_THROWS_AS(file->sync(), engine::StorageError);
  disk->fail_if({});
  file->sync();
  CHECK(disk->after_kill()->contents().at("file") == "lost");
  CHECK(disk->after_power_cut(0)->contents().at("file") == std::string(4, 0));
}

}  // namespace
}  // namespace bohm::test
