#include "actors/pipeline.h"

#include <caf/actor_system_config.hpp>
#include <caf/logger.hpp>
#include <caf/send.hpp>
#include <future>
#include <stdexcept>
#include <string>

#include "actors/reader_pool.h"
#include "engine/base/limits.h"

namespace bohm::actors {
namespace {

// All our actors are detached, so CAF's own pool has nothing to do. By default it would have a
// thread for each core, and they would poll for work.
caf::actor_system_config& with_idle_pool(caf::actor_system_config& config) {
  return config.set("scheduler.policy", caf::atom("sharing")).set("scheduler.max-threads", 1);
}

void check_count(const char* what, std::size_t count, std::size_t least, std::size_t most) {
  if (count >= least && count <= most) return;
  throw std::invalid_argument(std::string("there may be 1 to ") + std::to_string(most) + " " +
                              what + ", not " + std::to_string(count));
}

}  // namespace

struct Pipeline::Parts {
  Parts(const config::Topology& topology, const engine::Application& application)
      : shared(topology, application) {
    untraced([&] { system.emplace(with_idle_pool(config)); });
    readers.emplace(*system);
  }

  ~Parts() {
    readers.reset();
    sequencer = nullptr;
    untraced([&] { system.reset(); });  // It waits for every actor's thread.
  }

  Shared shared;
  caf::actor_system_config config;
  std::optional<caf::actor_system> system;
  SequencerHandle sequencer;
  std::optional<ReaderPool> readers;
};

Pipeline::Pipeline(const config::Topology& topology, const engine::Application& application,
                   engine::Environment environment) {
  check_count("transactions in a batch", topology.max_batch_transactions, 1,
              engine::max_batch_transactions);
  const engine::ProcedureSet checked(application);  // Here, where the caller can catch the throw.

  parts_ = std::make_unique<Parts>(topology, application);
  parts_->sequencer =
      spawn_sequencer(*parts_->system, parts_->shared, topology, std::move(environment));
  // CAF has left a reference to its logger with this thread, and waits for that when it stops. So
  // no other thread could destroy the pipeline.
  caf::logger::set_current_actor_system(nullptr);

  const auto started = std::make_shared<std::promise<void>>();
  scale({.balance = topology.stages.balance}, [started] { started->set_value(); });
  started->get_future().wait();
}

Pipeline::~Pipeline() {
  parts_->readers->stop();
  caf::anon_send(parts_->sequencer, Stop{});
  parts_->system->await_all_actors_done();
}

std::unique_ptr<engine::Admission> Pipeline::admission() {
  return admission(parts_->shared.store.watermark().application());
}

std::unique_ptr<engine::Admission> Pipeline::admission(
    std::shared_ptr<const engine::Application> next) {
  return std::make_unique<engine::Admission>(std::move(next), parts_->shared.limits);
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

std::uint64_t Pipeline::versions() const {
  // One CC worker may report what it freed before another reports what it made.
  return static_cast<std::uint64_t>(std::max<std::int64_t>(0, parts_->shared.store.versions()));
}

std::size_t Pipeline::largest_row_bytes() const { return parts_->shared.store.largest_row_bytes(); }

Monitor& Pipeline::monitor() { return parts_->shared.monitor; }

}  // namespace bohm::actors
