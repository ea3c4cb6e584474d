#include "tests/storage/life.h"

#include <spdlog/spdlog.h>

#include <algorithm>
#include <cstdlib>
#include <future>
#include <thread>

#include "engine/base/random.h"
#include "tests/support/scripts.h"

namespace bohm::test {
namespace {

// Thousands of recoveries would bury a failure. BOHM_LOG=1 shows them.
[[maybe_unused]] const bool log_is_set = [] {
  if (secure_getenv("BOHM_LOG") == nullptr) spdlog::set_level(spdlog::level::off);
  return true;
}();

}  // namespace

config::Topology stored_topology(std::size_t checkpoint_after_bytes) {
  config::Topology made = topology(1, 1);
  made.storage = {"unused", checkpoint_after_bytes};
  return made;
}

engine::Application only_modules(const engine::Application& application) {
  return {.modules = application.modules};
}

std::vector<std::string> names_in(const Contents& contents, std::string_view prefix) {
  std::vector<std::string> names;
  for (const auto& [name, bytes] : contents) {
    if (name.starts_with(prefix) && !name.ends_with(".tmp")) names.push_back(name);
  }
  return names;
}

Contents once_idle(SimulatedDisk& disk, Database& database,
                   const std::function<void()>& last_call) {
  const auto taken = std::make_shared<std::promise<Contents>>();
  std::future<Contents> idle = taken->get_future();
  const auto done = std::make_shared<std::atomic<bool>>(false);
  disk.watch([&, taken, done, before = database.answered().ts](const Operation& operation) {
    if (!operation.is(Operation::Kind::sync, "log-") || database.answered().ts == before) return;
    Contents contents = disk.contents();
    const bool ends_a_segment = operation.file != names_in(contents, "log-").back();
    if (!ends_a_segment && !done->exchange(true)) taken->set_value(std::move(contents));
  });
  last_call();
  const bool came = idle.wait_for(std::chrono::seconds(60)) == std::future_status::ready;
  disk.watch({});
  expect(came, "an idle server writes a frame behind its last call");
  return idle.get();
}

Life::Life(Remains remains, std::uint64_t seed, Habits habits)
    : origin_(std::move(remains)),
      seed_(seed),
      habits_(habits),
      random_(seed),
      clock_us_(static_cast<std::int64_t>(random_() % 1000000)) {
  config::Topology layout = stored_topology(habits.checkpoint_after_bytes);
  layout.stages.cc.threads = 1 + random_() % 3;
  layout.stages.execution.threads = 1 + random_() % 3;
  layout.max_batch_transactions = std::array{1, 4, 30, 2000}[random_() % 4];

  const engine::Application first = stamped_application();
  origin_.disk->watch([this](const Operation& operation) { maybe_crash(operation); });
  try {
    database_.emplace(layout, origin_.promised ? only_modules(first) : first,
                      engine::Environment{.time_us = [this] { return clock_us_ += 7; },
                                          .seed = seed,
                                          .directory = origin_.disk,
                                          .segment_bytes = habits.segment_bytes});
  } catch (...) {
    origin_.disk->watch({});
    throw;
  }
}

Life::~Life() { stop(); }

State Life::check_recovery(const std::vector<Call>& in_doubt) {
  State state = read_state(*database_);
  const Point owed = origin_.promised.value_or(Point{});
  expect(state.point.includes(owed),
         to_string(owed) + " is kept: it came back at " + to_string(state.point));
  ledger_ = origin_.ledger.until(state.point);
  {
    const std::lock_guard lock(mutex_);
    recovered_ = state.point;
  }

  // One that the log has kept tells its timestamp, and so the seed that it ran with.
  const std::vector<Result> results = database_->run(in_doubt);
  for (std::size_t at = 0; at < results.size(); ++at) {
    ledger_.record(in_doubt[at], results[at],
                   results[at].ts <= state.point.ts ? origin_.seed : seed_);
  }
  ledger_.check(state);
  return state;
}

Call Life::draw_call() {
  constexpr std::int64_t keys = 6;
  Call call = random_() % 4 == 0 ? Call("stamp", {random_() % keys}) : draw_script(random_, keys);
  if (random_() % 3 == 0) call.procedure += "_by_trial";
  if (habits_.only_ids || random_() % 3 == 0) {
    call.id = std::to_string(seed_) + "-" + std::to_string(++ids_);
  }
  return call;
}

void Life::submit(std::vector<Call> calls) {
  database_->submit(calls, random_() % 3 == 0);
  std::ranges::move(calls, std::back_inserter(unsettled_));
}

void Life::submit_some(std::size_t count) {
  std::vector<Call> calls;
  while (calls.size() < count) {
    calls.push_back(draw_call());
    const Call earlier = calls[random_() % calls.size()];
    if (!earlier.id.empty() && calls.size() < count && random_() % 6 == 0) calls.push_back(earlier);
  }
  submit(std::move(calls));
}

void Life::change() {
  variants_.push_back(random_());
  database_->change(stamped_application(recovered_->edition + variants_.size(), variants_.back()));
}

void Life::settle() {
  const std::vector<Result> results = database_->results();
  expect(results.size() == unsettled_.size(), "each call has one answer");
  for (std::size_t at = 0; at < results.size(); ++at) {
    const Result& result = results[at];
    if (result.code != engine::Code::storage_failed) {
      ledger_.record(unsettled_[at], result, seed_);
      continue;
    }
    expect(origin_.disk->failures() != 0, "storage fails only if the disk does");
    (result.status == engine::Status::unknown ? unknown_ : refused_).push_back(unsettled_[at]);
  }
  unsettled_.clear();
  for (; settled_changes_ < variants_.size(); ++settled_changes_) {
    ledger_.record_change({database_->changed_after().at(settled_changes_),
                           recovered_->edition + settled_changes_ + 1},
                          variants_[settled_changes_]);
  }
}

void Life::work(std::size_t steps) {
  for (; steps != 0; --steps) {
    submit_some(std::array{1, 1, 3, 12}[random_() % 4]);
    if (random_() % 8 == 0) change();
    if (random_() % 8 == 0) database_->pipeline().checkpoint([](const auto& /*result*/) {});
    if (random_() % 2 == 0) settle();
  }
  settle();
}

State Life::check_state() {
  State state = read_state(*database_);
  ledger_.check(state);
  return state;
}

std::vector<Remains> Life::stop() {
  if (!database_) return {};
  {
    const std::lock_guard lock(mutex_);
    stopped_ = promised();
  }
  database_.reset();
  origin_.disk->watch({});

  std::vector<Remains> all;
  for (const Crash& crash : crashes_) {
    all.push_back(remains(crash.disk, crash.how));
    all.back().promised = crash.promised ? crash.promised : origin_.promised;
    if (!crash.promised) all.back().ledger = origin_.ledger;
  }
  return all;
}

Remains Life::remains(Disk disk, const std::string& how) const {
  const std::lock_guard lock(mutex_);
  return {std::move(disk), ledger_, promised(), seed_,
          origin_.story + ", then life " + std::to_string(seed_) + " until " + how};
}

std::optional<Point> Life::promised() const {
  if (stopped_ || !recovered_) return stopped_;
  const Database::Answered answered = database_->answered();
  return Point{std::max(recovered_->ts, answered.ts), recovered_->edition + answered.changes};
}

void Life::maybe_crash(const Operation& operation) {
  const std::uint64_t dice = engine::mix(engine::mix(seed_) + operation.number);
  if (habits_.crash_one_in == 0 || !operation.changes_disk() || dice % habits_.crash_one_in != 0) {
    return;
  }
  std::this_thread::yield();  // An answer that does not wait for this operation can now come.
  const std::lock_guard lock(mutex_);
  const std::optional<Point> owed = promised();  // First: the disk only gets more durable.
  const bool kill = engine::mix(dice) % 4 == 0;
  crashes_.push_back({kill ? origin_.disk->after_kill() : origin_.disk->after_power_cut(dice), owed,
                      (kill ? "a kill before " : "a power cut before ") + operation.describe()});
}

}  // namespace bohm::test
