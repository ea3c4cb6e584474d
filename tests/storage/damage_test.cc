// Damaged, missing and foreign files, and replays that differ: it loses nothing, or it refuses.
#include <doctest/doctest.h>

#include "engine/base/checksum.h"
#include "tests/storage/counters.h"
#include "tests/support/eventually.h"

namespace bohm::test {
namespace {

constexpr std::size_t file_header_bytes = 64;

// Two checkpoints, with several segments between them and several behind.
struct Sample {
  explicit Sample(std::uint64_t seed) {
    const Remains start;
    Life life(start, seed, {.segment_bytes = 700});
    life.check_recovery();
    const auto fill = [&](std::size_t segments) {
      segments += names_in(start.disk->contents(), "log-").size();
      while (names_in(start.disk->contents(), "log-").size() < segments) {
        life.submit_some(2);
        life.settle();
      }
    };
    for (int round = 0; round < 2; ++round) {
      fill(2);
      REQUIRE(!life.database().checkpoint().problem);
    }
    life.change();
    fill(3);
    contents = once_idle(*start.disk, life.database(), [&] {
      life.submit({{"stamp", {1}}});
      life.settle();
    });
    state = life.check_state();
    checkpoints = names_in(contents, "checkpoint-");
    logs = names_in(contents, "log-");
    REQUIRE(checkpoints.size() == 2);
  }

  // Whether there is a way round the loss of this file.
  [[nodiscard]] bool can_do_without(const std::string& name) const {
    return name < "log-" + checkpoints.back().substr(checkpoints.back().find('-') + 1);
  }

  // Why a server will not start on `damaged`. If it does, it must have everything.
  [[nodiscard]] std::optional<std::string> refusal_of(const Contents& damaged) const {
    const Disk disk = SimulatedDisk::holding(damaged);
    try {
      Database database(stored_topology(), only_modules(stamped_application()),
                        {.directory = disk});
      CHECK(read_state(database) == state);
      return std::nullopt;
    } catch (const engine::StorageError& error) {
      CHECK(disk->contents() == damaged);  // The evidence is left alone.
      return error.what();
    }
  }

  void check_damage(const std::string& name, const Contents& damaged) const {
    if (damaged == contents) return;
    const std::optional<std::string> refusal = refusal_of(damaged);
    if (!refusal) return;
    CAPTURE(*refusal);
    CHECK(!can_do_without(name));
    CHECK(mentions(*refusal, name));
    CHECK(mentions(*refusal, damaged.at(name).empty() ? "empty" : "at offset "));
  }

  Contents contents;
  State state;
  std::vector<std::string> checkpoints;
  std::vector<std::string> logs;
};

const Sample& sample() {
  static const Sample made(11);
  return made;
}

std::size_t bytes_before_zeros(const std::string& file) { return file.find_last_not_of('\0') + 1; }

TEST_CASE("a flipped bit anywhere is got round, or refused with its file and offset") {
  std::mt19937_64 random(1);
  for (const auto& [file, bytes] : sample().contents) {
    const std::string name = file;
    const std::size_t end = bytes_before_zeros(bytes);
    const std::size_t step = (sample().can_do_without(name) ? end / 3 : 80) * thinning;
    for (std::size_t at = random() % 32; at < end; at += 1 + random() % (at < 128 ? 64 : step)) {
      CAPTURE(name);
      CAPTURE(at);
      Contents damaged = sample().contents;
      damaged[name][at] = static_cast<char>(bytes[at] ^ (1U << random() % 8));
      sample().check_damage(name, damaged);
    }
  }
}

TEST_CASE("so is a sector of zeros, and a file that is cut short") {
  for (const auto& [file, bytes] : sample().contents) {
    const std::string name = file;
    CAPTURE(name);
    if (name == sample().logs.back()) continue;  // Whose end may be torn.
    const std::size_t end = bytes_before_zeros(bytes);
    for (const std::size_t at : {std::size_t{0}, file_header_bytes, end / 2, end - 1}) {
      CAPTURE(at);
      Contents damaged = sample().contents;
      damaged[name].resize(at);
      sample().check_damage(name, damaged);
      if (thinning != 1) continue;
      damaged[name] = bytes;
      std::fill_n(&damaged[name][at], std::min(SimulatedDisk::sector_bytes, end - at), 0);
      sample().check_damage(name, damaged);
    }
  }
}

TEST_CASE("a segment that is cut between two frames is not taken for a whole one") {
  const std::string name = sample().logs.at(sample().logs.size() - 2);
  const std::size_t end = sample().contents.at(name).size();
  for (std::size_t at = end - 8; at + 200 > end; at -= 8) {
    CAPTURE(at);
    Contents damaged = sample().contents;
    damaged[name].resize(at);
    sample().check_damage(name, damaged);
  }
}

TEST_CASE("a missing file is got round, or refused by name, be it the first or the last") {
  for (const auto& file : sample().contents) {
    const std::string name = file.first;
    CAPTURE(name);
    Contents damaged = sample().contents;
    damaged.erase(name);
    const std::optional<std::string> refusal = sample().refusal_of(damaged);
    REQUIRE(refusal.has_value() == !sample().can_do_without(name));
    if (refusal) CHECK(mentions(*refusal, name));
  }
}

TEST_CASE("with no checkpoint left, or no log, it does not start as an empty database") {
  for (const std::string prefix : {"checkpoint-", "log-"}) {
    Contents damaged = sample().contents;
    for (const std::string& name : names_in(damaged, prefix)) damaged.erase(name);
    CHECK(sample().refusal_of(damaged));
  }
}

TEST_CASE("nor does it if the files are there but empty, unless they were never finished") {
  Contents emptied = sample().contents;
  for (auto& [name, bytes] : emptied) bytes.clear();
  for (const Contents& damaged : {emptied, Contents{{"log-0000000001", ""}}}) {
    const std::string refusal = sample().refusal_of(damaged).value_or("it starts");
    CHECK_MESSAGE(mentions(refusal, "has an empty "), refusal);
  }
  const Remains unfinished{SimulatedDisk::holding({{"log-0000000001.tmp", ""}})};
  CHECK(Life(unfinished, 1).check_recovery().point == Point{});
}

TEST_CASE("it does not fall back to an older checkpoint across a gap in the log") {
  Contents damaged = sample().contents;
  damaged[sample().checkpoints.back()].at(200) ^= 1;
  damaged.erase(sample().logs.at(1));
  CHECK(sample().refusal_of(damaged));
}

TEST_CASE("a file of another database, or under another's name, is never used") {
  const Sample other(12);
  std::size_t tried = 0;
  for (const auto& file : sample().contents) {
    const std::string name = file.first;
    CAPTURE(name);
    const auto& kin = name.starts_with("log-") ? sample().logs : sample().checkpoints;
    std::vector<std::string> impostors{sample().contents.at(kin[name == kin[0] ? 1 : 0])};
    if (other.contents.contains(name)) impostors.push_back(other.contents.at(name));
    tried += impostors.size() - 1;
    for (const std::string& impostor : impostors) {
      Contents damaged = sample().contents;
      damaged[name] = impostor;
      const std::optional<std::string> refusal = sample().refusal_of(damaged);
      CHECK((refusal || sample().can_do_without(name)));
      if (refusal) CHECK_MESSAGE(mentions(*refusal, name), *refusal);
    }
  }
  CHECK(tried >= 4);
}

TEST_CASE_FIXTURE(Counters, "a foreign last checkpoint is passed over for the one before") {
  const auto count_up = [&](std::int64_t amount) {
    disk = SimulatedDisk::holding();
    Database database = start();
    for (int round = 0; round < 2; ++round) {
      database.call(add(1, amount));
      REQUIRE(!database.checkpoint().problem);
    }
    database.call(add(1, amount));
    return disk->contents();
  };
  const Contents foreign = count_up(100);
  Contents mixed = count_up(1);
  const std::string last = names_in(mixed, "checkpoint-").back();
  mixed[last] = foreign.at(last);
  disk = SimulatedDisk::holding(mixed);
  CHECK(start().rows("counters") == Rows{pack({1, 3})});
}

TEST_CASE_FIXTURE(Counters, "once recovered, the last frame is no longer taken for a torn one") {
  Contents logged;
  {
    Database database = start();
    disk->watch([&, done = false](const Operation& operation) mutable {
      if (operation.is(Operation::Kind::sync, "log-") && !std::exchange(done, true)) {
        logged = disk->contents();
      }
    });
    database.call(add(1, 1));
    disk->watch({});
  }
  const std::string log = "log-0000000001";
  const std::size_t last_byte = bytes_before_zeros(logged.at(log)) - 1;
  const auto damage = [&](Contents contents) {
    contents.at(log).at(last_byte) ^= 1;
    disk = SimulatedDisk::holding(contents);
  };
  damage(logged);
  CHECK(start().rows("counters").empty());

  disk = SimulatedDisk::holding(logged);
  Contents recovered;
  {
    Database database = start();
    CHECK(database.rows("counters").size() == 1);
    REQUIRE(eventually([&] {
      recovered = disk->contents();
      return bytes_before_zeros(recovered.at(log)) > last_byte + 1;
    }));
  }
  damage(recovered);
  CHECK_THROWS_WITH_AS(std::ignore = start().rows("counters"), doctest::Contains(log.c_str()),
                       engine::StorageError);
}

TEST_CASE("a newer format is refused by its number") {
  for (const std::string& name : {sample().checkpoints.back(), sample().logs.back()}) {
    Contents newer = sample().contents;
    char* const header = newer[name].data();
    engine::store(header + 8, std::uint32_t{77});
    engine::store(header + 56, engine::checksum({header, 56}));
    const std::string refusal = sample().refusal_of(newer).value_or("it starts");
    CAPTURE(refusal);
    CHECK(mentions(refusal, name));
    CHECK(mentions(refusal, " 77"));
  }
}

TEST_CASE_FIXTURE(Counters, "a replay with another result or another write stops, and says where") {
  Contents logged;
  {
    Database database = start();
    database.run({add(1, 1), add(2, 1), add(1, -5), add(4, 1)});
    logged = once_idle(*disk, database, [&] { database.run({add(5, 1), add(3, 1), add(6, 1)}); });
  }
  for (std::atomic<std::int64_t>* error : {&error_in_result, &error_in_row}) {
    CAPTURE(error == &error_in_row);
    disk = SimulatedDisk::holding(logged);
    *error = 1;
    CHECK_THROWS_WITH_AS(std::ignore = start().rows("counters"), doctest::Contains("ts 6"),
                         engine::StorageError);
    CHECK(disk->contents() == logged);
    *error = 0;
    CHECK(start().rows("counters").size() == 6);
  }
}

TEST_CASE_FIXTURE(Counters, "a log that calls a native procedure is refused without it, by name") {
  {
    Database database = start();
    database.call(add(1, 1));
    disk = disk->after_kill();
  }
  application.modules.erase(application.modules.begin());
  CHECK_THROWS_WITH_AS(std::ignore = start().rows("counters"), doctest::Contains("add"),
                       engine::StorageError);
}

}  // namespace
}  // namespace bohm::test
