// Random workloads through the real actors must give exactly what the serial model gives.
#include <doctest/doctest.h>

#include <algorithm>
#include <array>
#include <cstdlib>
#include <list>

#include "tests/support/database.h"
#include "tests/support/eventually.h"
#include "tests/support/scripts.h"
#include "tests/support/serial_model.h"

namespace bohm::test {
namespace {

// BOHM_SEEDS=5000 makes a soak test of it.
std::uint64_t seed_count() {
  const char* const wanted = secure_getenv("BOHM_SEEDS");
  return wanted != nullptr ? std::stoull(wanted) : 20;
}

// One seed fixes the workload, the topology, and when it rescales and takes snapshots.
class Trial {
 public:
  explicit Trial(std::uint64_t seed)
      : random_(seed),
        keys_(pick({1, 2, 5, 20, 2000})),
        model_(application_, seed),
        database_(topology(threads(), threads(), pick({1, 7, 64, 500, 2000})), application_,
                  {.seed = seed, .tuning = {random_() % 4 != 0, random_() % 4 != 0}}) {}

  void run() {
    while (calls_.size() < 1500) {
      submit_some();
      if (random_() % 12 == 0) database_.pipeline().scale({threads(), threads()}, [] {});
      if (random_() % 4 == 0) open_snapshot();
      if (random_() % 6 == 0) read_some_snapshot();
    }
    while (!open_.empty()) read_some_snapshot();
    compare();
  }

 private:
  struct Snapshot {
    std::uint64_t ts;
    std::string table;
    Rows rows;
  };

  std::size_t pick(std::initializer_list<std::size_t> choices) {
    return std::data(choices)[random_() % choices.size()];
  }
  std::size_t threads() { return pick({1, 1, 2, 2, 3, 5, 8}); }

  void submit_some() {
    const std::size_t first = calls_.size();
    for (std::size_t count = pick({1, 3, 20, 150}); count != 0; --count) {
      calls_.push_back(draw_script(random_, static_cast<std::int64_t>(keys_)));
    }
    database_.submit(std::span(calls_).subspan(first));
  }

  void open_snapshot() {
    open_.push_back(database_.pipeline().read_table(script_tables.at(random_() % 2)));
  }

  void read_some_snapshot() {
    if (open_.empty()) return;
    const auto reader = std::next(open_.begin(), static_cast<int>(random_() % open_.size()));
    snapshots_.push_back({number((*reader)->ts()), (*reader)->table().name(), read_rows(**reader)});
    open_.erase(reader);
  }

  void compare() {
    const std::vector<Result> results = database_.results();
    REQUIRE(results.size() == calls_.size());
    compare_snapshots(0);
    for (std::size_t at = 0; at < calls_.size(); ++at) {
      REQUIRE(results[at] == model_.run(calls_[at]));
      if (results[at].ts != 0) compare_snapshots(results[at].ts);
    }
    CHECK(snapshots_.empty());

    std::size_t rows = 0;
    for (const std::string_view table : script_tables) {
      CHECK(database_.rows(table) == model_.rows(table));
      rows += model_.rows(table).size();
    }
    CHECK(eventually([&] { return database_.pipeline().versions() == rows; }));
  }

  void compare_snapshots(std::uint64_t ts) {
    std::erase_if(snapshots_, [&](const Snapshot& snapshot) {
      if (snapshot.ts == ts) CHECK(snapshot.rows == model_.rows(snapshot.table));
      return snapshot.ts == ts;
    });
  }

  std::mt19937_64 random_;
  std::size_t keys_;
  engine::Application application_ = script_application();
  SerialModel model_;
  Database database_;
  std::vector<Call> calls_;
  std::list<std::unique_ptr<engine::TableReader>> open_;
  std::vector<Snapshot> snapshots_;
};

TEST_CASE("any layout, batch size and rescaling gives the outcomes and rows of the serial model") {
  for (std::uint64_t seed = 1; seed <= seed_count(); ++seed) {
    CAPTURE(seed);
    Trial(seed).run();
  }
}

}  // namespace
}  // namespace bohm::test
