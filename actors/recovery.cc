#include "actors/recovery.h"

#include <spdlog/spdlog.h>

#include <future>

#include "engine/index/index_build.h"
#include "engine/procedure/change.h"
#include "engine/storage/row_loader.h"

namespace bohm::actors {
namespace {

constexpr std::chrono::seconds progress_period{1};
constexpr std::size_t max_loaders = 16;

// On as many threads as there are `pieces` of it, and cores.
void share_out(std::size_t pieces, const std::function<void()>& work,
               const std::function<void()>& report) {
  std::vector<std::future<void>> threads(
      std::min({config::usable_cores().size(), pieces, max_loaders}));
  for (auto& thread : threads) thread = std::async(std::launch::async, work);
  for (auto& thread : threads) {
    while (thread.wait_for(progress_period) != std::future_status::ready) report();
    thread.get();
  }
}

}  // namespace

Recovery::Recovery(std::shared_ptr<engine::Directory> directory,
                   const std::vector<engine::Module>& modules)
    : directory_(std::move(directory)),
      listing_(*directory_),
      base_(choose_base()),
      replay_(*directory_, listing_, base_, modules) {}

engine::Base Recovery::choose_base() {
  std::vector<std::string> faults;
  engine::Base base = engine::choose_base(*directory_, listing_, faults);
  for (const std::string& fault : faults) {
    spdlog::warn("{}; going back to ts {}, and the log since", fault, number(base.segment.ts));
  }
  return base;
}

void Recovery::load(engine::Store& store) {
  if (!base_.checkpoint) return;
  const engine::CheckpointFile& checkpoint = *base_.checkpoint;
  spdlog::info("loading {}: {} bytes", checkpoint.header.name(), checkpoint.bytes);
  engine::RowLoader loader(*directory_, checkpoint, store);
  share_out(
      checkpoint.blocks.size(), [&] { loader.run(); },
      [&] {
        spdlog::info("loading {}: {:.0f}%", checkpoint.header.name(), 100 * loader.progress());
      });
}

void index_all(engine::Store& store) {
  try {
    engine::IndexBuild build(store, store.watermark().application());
    share_out(
        store.versions() == 0 ? 0 : build.count(), [&] { build.fill(); },
        [] { spdlog::info("building the indexes"); });
    store.watermark().start_with(build.finish());
  } catch (const engine::CallError& error) {
    throw engine::StorageError(
        fmt::format("the stored rows do not fit their indexes: {}", error.what()));
  }
}

void Recovery::replay(Pipeline& pipeline, const engine::BatchLimits& limits) {
  const engine::LogReader& log = replay_.log();
  Clock::time_point reported = Clock::now();
  while (std::shared_ptr<engine::Submission> submission = replay_.next(limits)) {
    pipeline.submit(std::move(submission));
    has_replayed_ = true;
    if (Clock::now() - reported < progress_period) continue;
    reported = Clock::now();
    spdlog::info("replaying the log: {}%, at ts {}", 100 * log.bytes_read() / log.total_bytes(),
                 number(log.ts()));
  }
  spdlog::info("recovered {} at ts {} in {:.2f} s: replayed {} transactions", directory_->path(),
               number(log.ts()), Seconds(Clock::now() - started_).count(),
               number(log.ts()) - number(base_.segment.ts));
}

void warn_of_clock(std::int64_t stored_us, std::int64_t now_us) {
  constexpr std::int64_t tolerated_us = 60'000'000;
  if (stored_us - tolerated_us <= now_us) return;
  spdlog::warn(
      "the stored time is {} s ahead of the clock: until that catches up, tx.time_us stands "
      "still and no id expires",
      (stored_us - now_us) / 1'000'000);
}

Recovered Recovery::open_log(std::size_t segment_bytes) {
  const engine::LogEnd& end = replay_.log().end();
  if (end.torn_bytes != 0) spdlog::warn("{}: dropping them", end.describe_tear());
  return {.directory = directory_,
          .log = std::make_shared<engine::LogWriter>(directory_, end, segment_bytes),
          .base = base_.segment.number,
          .newest = {base_.segment.ts, base_.checkpoint ? base_.checkpoint->bytes : 0},
          .replayed_bytes = replay_.log().bytes_read(),
          .has_news = has_replayed_ || !base_.checkpoint};
}

void start_application(const engine::StoredApplication& stored, const engine::Application& wanted,
                       const ChangeTo& change_to) {
  const engine::Application& current = *stored.application;
  std::optional<std::string> refusal;
  if (!wanted.catalog.tables().empty() || !wanted.modules.empty() || !wanted.files.empty()) {
    try {
      const engine::Change change = engine::plan_change(current, wanted);
      if (!change.losses.empty()) {
        refusal = fmt::format("it would lose data, which needs `bohm apply --allow-drop`: {}",
                              fmt::join(change.losses, "; "));
      } else if (!change.steps.empty()) {
        spdlog::info("applying the application file: {}", fmt::join(change.steps, "; "));
        const std::optional<engine::Problem> problem = change_to(change.next);
        if (!problem) return;
        refusal = problem->reason;
      }
    } catch (const engine::DefinitionError& error) {
      refusal = error.what();
    }
  }
  if (refusal) spdlog::warn("running the stored application, and not the file's: {}", *refusal);

  // The log must say how this program numbers the procedures.
  const bool is_same = engine::names_of_procedures(current) == stored.procedures;
  change_to(is_same ? nullptr : engine::plan_change(current, current).next);
}

}  // namespace bohm::actors
