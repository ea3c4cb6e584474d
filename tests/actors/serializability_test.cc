// Random workloads through the real actors must give exactly what the serial model gives.
#include <doctest/doctest.h>

#include <algorithm>
#include <list>
#include <map>

#include "tests/support/database.h"
#include "tests/support/eventually.h"
#include "tests/support/scripts.h"
#include "tests/support/seeds.h"
#include "tests/support/serial_model.h"

namespace bohm::test {
namespace {

enum class Extra { none, trials, changes, history };

// One seed fixes the workload, the topology, and when it rescales and takes snapshots.
class Experiment {
 public:
  Experiment(std::uint64_t seed, Extra extra, bool indexed)
      : random_(seed),
        extra_(extra),
        indexed_(indexed),
        keys_(static_cast<std::int64_t>(indexed ? pick({2, 5, 20, 150, 400})
                                                : pick({1, 2, 5, 20, 2000}))),
        model_(script_application(0, indexed), seed),
        database_(draw_topology(), script_application(0, indexed),
                  {.time_us = [this] { return clock_us_.load(); },
                   .seed = seed,
                   .tuning = {random_() % 4 != 0, random_() % 4 != 0}}) {}

  void run() {
    while (calls_.size() < (indexed_ ? 700 : 1200)) {
      submit_some();
      clock_us_ += 100000;
      if (random_() % 12 == 0) database_.pipeline().scale({threads(), threads()}, [] {});
      if (random_() % 4 == 0) open_snapshot();
      if (random_() % 4 == 0) open_runner();
      if (random_() % 6 == 0) read_some_snapshot();
      if (random_() % 4 == 0 && extra_ == Extra::changes) change();
    }
    while (!open_.empty()) read_some_snapshot();
    compare();
  }

 private:
  // Everything that happened, by its timestamp and then the generation of the application.
  using Place = std::pair<std::uint64_t, std::uint64_t>;
  using Events = std::multimap<Place, std::function<void()>>;

  std::size_t pick(std::initializer_list<std::size_t> choices) {
    return std::data(choices)[random_() % choices.size()];
  }
  std::size_t threads() { return pick({1, 1, 2, 2, 3, 5, 8}); }

  config::Topology draw_topology() {
    config::Topology drawn = topology(threads(), threads(), pick({1, 7, 64, 500, 2000}));
    if (extra_ == Extra::history) drawn.history = std::chrono::seconds(1);
    return drawn;
  }

  void submit_some() {
    const std::size_t first = calls_.size();
    for (std::size_t count = pick({1, 3, 20, 150}); count != 0; --count) {
      calls_.push_back(draw_script(random_, keys_));
      if (extra_ != Extra::none && random_() % 3 == 0) calls_.back().procedure = "script_by_trial";
      if (random_() % 10 == 0) calls_.back() = draw_read_only_script(random_, keys_);
    }
    const bool ordered = extra_ == Extra::none || random_() % 2 == 0;
    database_.submit(std::span(calls_).subspan(first), ordered);
    ordered_.resize(calls_.size(), ordered);
    generations_.resize(calls_.size(), changes_.size());
  }

  // Its indexes are filled by the sequencer, or beside the pipeline while calls change the rows.
  void change() {
    const bool indexed = indexed_ && random_() % 6 != 0;
    const engine::Application wanted = script_application(random_(), indexed);
    if (indexed_ && random_() % 2 == 0) {
      Database::Prepared prepared = database_.prepare(wanted);
      submit_some();
      REQUIRE(!database_.complete(std::move(prepared)));
    } else {
      database_.change(wanted);
    }
    changes_.push_back(wanted);
  }

  // Calls open(at), for the present or for some state of the history.
  template <class Open>
  void open_some_state(Open open) {
    std::optional<engine::Timestamp> at;
    if (extra_ == Extra::history) {
      const std::uint64_t oldest = number(database_.pipeline().oldest());
      at = engine::Timestamp{oldest +
                             random_() % (number(database_.pipeline().executed()) - oldest + 1)};
    }
    try {
      open_.push_back(open(at));
    } catch (const engine::CallError& error) {  // The table or the state has just gone.
      CHECK(error.code() == (at ? engine::Code::no_such_state : engine::Code::no_such_table));
    }
  }

  void open_snapshot() {
    open_some_state([&](std::optional<engine::Timestamp> at) {
      const std::shared_ptr reader =
          database_.pipeline().read_table(script_tables.at(random_() % 2), at);
      return [this, reader] {
        snapshots_.emplace(Place{number(reader->ts()), reader->application().generation},
                           [this, table = reader->table().name(), rows = read_rows(*reader)] {
                             CHECK(rows == model_.rows(table));
                           });
      };
    });
  }

  void open_runner() {
    if (database_.answered().changes != changes_.size()) return;  // It might get either.
    open_some_state([&](std::optional<engine::Timestamp> at) {
      return
          [this, runner = std::shared_ptr(database_.snapshot(at)), generation = changes_.size()] {
            for (const Call& call :
                 {survey_script(script_tables.at(random_() % 2)),
                  draw_read_only_script(random_, keys_), draw_read_only_script(random_, keys_)}) {
              const Result result = run_on(*runner, call);
              snapshots_.emplace(Place{result.ts, generation}, [this, call, result] {
                REQUIRE(result == model_.run(call, result.ts));
              });
            }
          };
    });
  }

  void read_some_snapshot() {
    if (open_.empty()) return;
    const auto chosen = std::next(open_.begin(), static_cast<int>(random_() % open_.size()));
    (*chosen)();
    open_.erase(chosen);
  }

  void compare() {
    const std::vector<Result> results = database_.results();
    REQUIRE(results.size() == calls_.size());
    check_order(results);

    Events events;
    for (std::size_t at = 0; at < changes_.size(); ++at) {
      events.emplace(Place{database_.changed_after()[at], at + 1},
                     [this, at] { model_.change(changes_[at]); });
    }
    for (std::size_t at = 0; at < calls_.size(); ++at) {
      const std::uint64_t generation = generations_[at];
      const std::uint64_t start = generation == 0 ? 0 : database_.changed_after()[generation - 1];
      events.emplace(Place{std::max(results[at].ts, start), generation}, [&, at] {
        REQUIRE(gist(results[at]) == model_.run(calls_[at], results[at].ts));
      });
    }
    events.merge(snapshots_);
    for (const auto& [place, event] : events) event();

    std::size_t rows = 0;
    for (const auto& table : model_.catalog().tables()) {
      CHECK(database_.rows(table->name()) == model_.rows(table->name()));
      rows += model_.rows(table->name()).size();
    }
    clock_us_ += 2000000;
    CHECK(eventually([&] { return database_.pipeline().versions() == rows; }));
  }

  // Only a call by trial that was not sent in order may fall behind later ones.
  void check_order(const std::vector<Result>& results) {
    std::uint64_t last = 0;
    for (std::size_t at = 0; at < results.size(); ++at) {
      if (results[at].ts == 0) continue;
      REQUIRE(results[at].ts > last);
      if (extra_ == Extra::none) REQUIRE(results[at].ts == last + 1);
      if (ordered_[at] || calls_[at].procedure != "script_by_trial") last = results[at].ts;
    }
  }

  std::mt19937_64 random_;
  Extra extra_;
  bool indexed_;
  std::int64_t keys_;
  std::atomic<std::int64_t> clock_us_ = 0;
  SerialModel model_;
  Database database_;
  std::vector<Call> calls_;
  std::vector<bool> ordered_;
  std::vector<std::size_t> generations_;
  std::vector<engine::Application> changes_;
  std::list<std::function<void()>> open_;  // Each holds a snapshot, and reads it.
  Events snapshots_;
};

// Every other seed has ordered tables and indexes, which its calls scan.
void run_seeds(Extra extra) {
  for (std::uint64_t count = 0; count < seed_count(8); ++count) {
    const std::uint64_t seed = 4 * count + static_cast<std::uint64_t>(extra);
    CAPTURE(seed);
    Experiment(seed, extra, count % 2 == 1).run();
  }
}

TEST_CASE("any layout, batch size and rescaling gives the outcomes and rows of the serial model") {
  run_seeds(Extra::none);
}

TEST_CASE("so do calls whose keys are found by trial, in order or not") {
  run_seeds(Extra::trials);
}

TEST_CASE("so do tables, columns and indexes that come and go under load") {
  run_seeds(Extra::changes);
}

TEST_CASE("so do snapshots of past states, while the history behind them expires") {
  run_seeds(Extra::history);
}

}  // namespace
}  // namespace bohm::test
