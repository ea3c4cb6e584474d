#include "actors/recovery.h"

#include <spdlog/spdlog.h>

#include <algorithm>
#include <future>

#include "engine/base/text.h"
#include "engine/index/index_build.h"
#include "engine/procedure/change.h"
#include "engine/storage/membership.h"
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
      log_(*directory_, listing_, base_.segment) {
  const auto way_out = [path = directory_->path()](engine::Timestamp ts) {
    return fmt::format(
        "Run the program that wrote the log, or serve a backup, or give up every call from there "
        "on "
        "with `bohm restore {} NEW --until {}` and serve NEW",
        path, number(ts) - 1);
  };
  replay_ = std::make_unique<engine::Replay>(
      engine::Replay::Source{directory_->path(), [this] { return log_.place(); }, way_out},
      base_.segment.ts, first_application(), modules);
}

std::string_view Recovery::first_application() {
  if (base_.checkpoint) {
    const std::span<const std::uint64_t> words = base_.checkpoint->application;
    return {reinterpret_cast<const char*>(words.data()), words.size_bytes()};
  }
  const std::optional<engine::Record> first = log_.next();
  if (first && first->kind == engine::RecordKind::application) return first->bytes;
  throw engine::StorageError(log_.place() + " should have an application");
}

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
  Clock::time_point reported = Clock::now();
  while (const std::optional<engine::Record> record = log_.next()) {
    std::shared_ptr<engine::Submission> submission = replay_->read(*record, limits);
    if (!submission) continue;
    pipeline.submit(std::move(submission));
    has_replayed_ = true;
    if (Clock::now() - reported < progress_period) continue;
    reported = Clock::now();
    spdlog::info("replaying the log: {}%, at ts {}", 100 * log_.bytes_read() / log_.total_bytes(),
                 number(log_.ts()));
  }
  replay_->finish();
  spdlog::info("recovered {} at ts {} in {:.2f} s: replayed {} transactions", directory_->path(),
               number(log_.ts()), Seconds(Clock::now() - started_).count(),
               number(log_.ts()) - number(base_.segment.ts));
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
  const engine::LogEnd& end = log_.end();
  if (end.torn_bytes != 0) spdlog::warn("{}: dropping them", end.describe_tear());
  const auto writer = std::make_shared<engine::LogWriter>(directory_, end, segment_bytes);
  const auto& [current, procedures] = application();
  if (engine::names_of_procedures(*current) != procedures) writer->renumber(*current);
  return {.directory = directory_,
          .log = writer,
          .base = base_.segment.number,
          .newest = {base_.segment.ts, base_.checkpoint ? base_.checkpoint->bytes : 0},
          .replayed_bytes = log_.bytes_read(),
          .has_news = has_replayed_ || !base_.checkpoint};
}

bool is_empty(const engine::Application& application) {
  return application.catalog.tables().empty() && application.modules.empty() &&
         application.files.empty();
}

void refuse_member(engine::Directory& directory) {
  const std::optional<engine::Membership> membership = engine::Membership::read(directory);
  if (!membership) return;
  throw engine::StorageError(fmt::format(
      "{} belongs to the cluster {}, and the topology has no 'cluster'. To serve it alone, and "
      "never in that cluster again, remove the file '{}' from it",
      directory.path(), engine::quote(membership->name), engine::Membership::file));
}

void start_application(const engine::Application& current, const engine::Application& wanted,
                       const ChangeTo& change_to) {
  std::optional<std::string> refusal;
  if (!is_empty(wanted)) {
    try {
      const engine::Change change = engine::plan_change(current, wanted);
      if (!change.losses.empty()) {
        refusal = fmt::format("it would lose data, which needs `bohm apply --allow-drop`: {}",
                              fmt::join(change.losses, "; "));
      } else if (!change.steps.empty()) {
        // What it removes may have come by `bohm apply`, and be missing from the file by mistake.
        const bool removes = std::ranges::any_of(
            change.steps, [](const std::string& step) { return step.starts_with("remove "); });
        spdlog::log(removes ? spdlog::level::warn : spdlog::level::info,
                    "applying the application file: {}", fmt::join(change.steps, "; "));
        const std::optional<engine::Problem> problem = change_to(change.next);
        if (!problem) return;
        refusal = problem->reason;
      }
    } catch (const engine::DefinitionError& error) {
      refusal = error.what();
    }
  }
  if (refusal) spdlog::warn("running the stored application, and not the file's: {}", *refusal);
  change_to(nullptr);
}

}  // namespace bohm::actors
