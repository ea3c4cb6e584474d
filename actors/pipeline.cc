#include "actors/pipeline.h"

#include <caf/actor_system_config.hpp>
#include <caf/logger.hpp>
#include <caf/send.hpp>
#include <future>
#include <stdexcept>
#include <string>

#include "actors/reader_pool.h"
#include "actors/recovery.h"
#include "engine/base/limits.h"
#include "engine/index/index_build.h"
#include "engine/storage/checkpoint_encoder.h"

namespace bohm::actors {
namespace {

// All our actors are detached, so CAF's own pool has nothing to do. By default it would have a
// thread for each core, and they would poll for work.
caf::actor_system_config& with_idle_pool(caf::actor_system_config& config) {
  return config.set("scheduler.policy", caf::atom("sharing")).set("scheduler.max-threads", 1);
}

// CAF leaves a reference to its logger with a thread that uses it, and waits for that when it
// stops. So no other thread could destroy the pipeline.
void let_go_of_logger() { caf::logger::set_current_actor_system(nullptr); }

void check_count(const char* what, std::size_t count, std::size_t least, std::size_t most) {
  if (count >= least && count <= most) return;
  throw std::invalid_argument(std::string("there may be 1 to ") + std::to_string(most) + " " +
                              what + ", not " + std::to_string(count));
}

}  // namespace

struct Pipeline::Parts {
  Parts(const config::Topology& topology,
        const std::shared_ptr<const engine::Application>& application)
      : shared(topology, application) {
    untraced([&] { system.emplace(with_idle_pool(config)); });
    readers.emplace(*system);
    let_go_of_logger();
  }

  ~Parts() {
    readers->stop();
    if (sequencer) caf::anon_send(sequencer, Stop{});
    system->await_all_actors_done();
    readers.reset();
    sequencer = nullptr;
    untraced([&] { system.reset(); });  // It waits for every actor's thread.
  }

  Shared shared;
  caf::actor_system_config config;
  std::optional<caf::actor_system> system;
  SequencerHandle sequencer;
  std::optional<ReaderPool> readers;
  bool has_storage = false;
  std::unique_ptr<engine::Replay> replay;
};

Pipeline::Pipeline(const config::Topology& topology, const engine::Application& application,
                   engine::Environment environment) {
  check_count("transactions in a batch", topology.max_batch_transactions, 1,
              engine::max_batch_transactions);
  const engine::ProcedureSet checked(application);  // Here, where the caller can catch the throw.

  if (!topology.storage && !environment.directory) {
    parts_ = std::make_unique<Parts>(topology, std::make_shared<engine::Application>(application));
    index_all(parts_->shared.store);
    start(topology, engine::Sequencer::Mode::in_memory, std::move(environment));
    return;
  }

  const config::Storage storage = topology.storage.value_or(config::Storage{});
  std::shared_ptr<engine::Directory> directory = std::move(environment.directory);
  if (!directory) directory = open_directory(storage.directory, engine::Directory::Access::write);
  const bool follows = topology.cluster.has_value();
  if (!follows) refuse_member(*directory);
  if (engine::Listing(*directory).is_empty()) {
    engine::LogWriter::create(*directory, follows ? engine::Application() : application);
  }

  Recovery recovery(directory, application.modules);
  recover(recovery, topology, environment);
  warn_of_clock(parts_->shared.store.watermark().clock().time_us, environment.time_us());
  caf::anon_send(parts_->sequencer, StartLogging{recovery.open_log(environment.segment_bytes),
                                                 storage.checkpoint_after_bytes, follows});
  parts_->has_storage = true;
  start_application(*recovery.application().application,
                    follows ? engine::Application() : application,
                    [this](auto next) { return change_to(std::move(next)); });
  if (follows) parts_->replay = recovery.take_replay();
}

engine::Replay& Pipeline::replay() { return *parts_->replay; }
const engine::BatchLimits& Pipeline::limits() const { return parts_->shared.limits; }

void Pipeline::give_up_log() { caf::anon_send(parts_->sequencer, Lead{}); }

bool Pipeline::lead(std::shared_ptr<engine::Log> log, const engine::Application& application) {
  caf::anon_send(parts_->sequencer, Lead{std::move(log)});
  if (const auto current = this->application(); current->generation == 0 && is_empty(*current)) {
    start_application(*current, application,
                      [this](auto next) { return change_to(std::move(next)); });
  }
  return log_failure() == nullptr;
}

std::shared_ptr<const engine::Application> Pipeline::application() const {
  return parts_->shared.store.watermark().application();
}

void Pipeline::try_recovery(const std::shared_ptr<engine::Directory>& directory) {
  Recovery recovery(directory, {});
  Pipeline().recover(recovery, {}, {});
}

void Pipeline::recover(Recovery& recovery, const config::Topology& topology,
                       engine::Environment environment) {
  parts_ = std::make_unique<Parts>(topology, recovery.application().application);
  recovery.load(parts_->shared.store);
  index_all(parts_->shared.store);
  start(topology, engine::Sequencer::Mode::replaying, std::move(environment));
  recovery.replay(*this, parts_->shared.limits);
}

// With null it changes nothing, and only waits for the sequencer.
std::optional<engine::Problem> Pipeline::change_to(
    std::shared_ptr<const engine::Application> next) {
  const auto refusal = std::make_shared<std::promise<std::optional<engine::Problem>>>();
  submit((next ? admission(std::move(next)) : admission())
             ->take([refusal](const engine::Answers& answers) {
               const engine::Problem* const problem = answers.abandoned();
               refusal->set_value(problem != nullptr ? std::optional(*problem) : std::nullopt);
             }));
  std::optional<engine::Problem> problem = refusal->get_future().get();
  if (problem && problem->code == engine::Code::storage_failed)
    throw engine::StorageError(problem->reason);
  return problem;
}

void Pipeline::start(const config::Topology& topology, engine::Sequencer::Mode mode,
                     engine::Environment environment) {
  parts_->sequencer =
      spawn_sequencer(*parts_->system, parts_->shared, topology, mode, std::move(environment));
  let_go_of_logger();

  const auto started = std::make_shared<std::promise<void>>();
  scale({.balance = topology.stages.balance}, [started] { started->set_value(); });
  started->get_future().wait();
}

Pipeline::~Pipeline() = default;

std::unique_ptr<engine::Admission> Pipeline::admission() { return admission(application()); }

std::unique_ptr<engine::Admission> Pipeline::admission(
    std::shared_ptr<const engine::Application> next) {
  return std::make_unique<engine::Admission>(std::move(next), parts_->shared.limits);
}

std::shared_ptr<engine::IndexBuild> Pipeline::build_indexes(
    std::shared_ptr<const engine::Application> next) {
  auto build = std::make_shared<engine::IndexBuild>(parts_->shared.store, std::move(next),
                                                    memory().data_bytes());
  build->fill();
  return build;
}

void Pipeline::submit(std::shared_ptr<engine::Submission> submission) {
  const bool full = submission->load >= 1;
  caf::anon_send(parts_->sequencer, Submit{std::move(submission)});

  // The kernel leaves a busy thread where it is, even on the core that holds all the others back.
  Shared& shared = parts_->shared;
  if (full) shared.monitor.step_aside(shared.execution_backlog > 1 ? Role::execution : Role::cc);
}

void Pipeline::scale(const ScaleRequest& request, std::function<void()> done) {
  check_count("CC threads", request.cc, 0, engine::max_stage_threads);
  check_count("execution threads", request.execution, 0, engine::max_stage_threads);
  caf::anon_send(parts_->sequencer, Rescale{request, std::move(done)});
}

void Pipeline::checkpoint(CheckpointCallback done) {
  if (parts_->has_storage) return caf::anon_send(parts_->sequencer, Checkpoint{std::move(done)});
  done({.problem = {{engine::Code::no_storage,
                     "this server keeps its data in memory only: its topology has no 'storage'"}}});
}

std::unique_ptr<engine::CheckpointEncoder> Pipeline::back_up() {
  return std::make_unique<engine::CheckpointEncoder>(parts_->shared.store);
}

std::unique_ptr<engine::TableReader> Pipeline::read_table(std::string_view name,
                                                          std::optional<engine::Timestamp> at) {
  return std::make_unique<engine::TableReader>(parts_->shared.store, name, at);
}

std::unique_ptr<engine::SnapshotRunner> Pipeline::snapshot_runner(
    std::chrono::milliseconds time_limit) {
  return std::make_unique<engine::SnapshotRunner>(parts_->shared.store, time_limit);
}

void Pipeline::run_beside(std::function<void()> job, std::function<void()> done) {
  parts_->readers->run(std::move(job), std::move(done));
}

engine::Timestamp Pipeline::oldest() const { return parts_->shared.store.watermark().oldest(); }
const engine::MemoryLimit& Pipeline::memory() const { return parts_->shared.limits.memory(); }
const engine::Misses& Pipeline::misses() const { return parts_->shared.misses; }

engine::Timestamp Pipeline::executed() const { return parts_->shared.store.watermark().executed(); }

std::uint64_t Pipeline::watermark_lag() const { return parts_->shared.store.watermark().lag(); }
const Flow& Pipeline::flow() const { return parts_->shared.flow; }

std::uint64_t Pipeline::versions() const {
  // One CC worker may report what it freed before another reports what it made.
  return static_cast<std::uint64_t>(std::max<std::int64_t>(0, parts_->shared.store.versions()));
}

std::size_t Pipeline::largest_row_bytes() const { return parts_->shared.store.largest_row_bytes(); }

const StorageStatus* Pipeline::storage() const {
  return parts_->has_storage ? &parts_->shared.storage : nullptr;
}

const engine::Problem* Pipeline::log_failure() const { return parts_->shared.storage.failure(); }

Monitor& Pipeline::monitor() { return parts_->shared.monitor; }

}  // namespace bohm::actors
