// The BOHM pipeline, running: the sequencer, the CC workers and the execution workers, as actors
// pinned to their cores, over one version store. It has no socket; calls come as submissions:
//
//   auto admission = pipeline.admission();
//   admission->add(admission->procedures().find("transfer"), {1, 2, 50});
//   pipeline.submit(admission->take([](engine::Answers answers) { ... }));
#pragma once

#include <cstdint>
#include <functional>
#include <memory>

#include "actors/monitor.h"
#include "actors/storage_status.h"
#include "config/topology.h"
#include "engine/execution/snapshot_runner.h"
#include "engine/sequencer/admission.h"
#include "engine/sequencer/sequencer.h"
#include "engine/store/table_reader.h"

namespace bohm::engine {
class CheckpointEncoder;
class Log;
class Replay;
}  // namespace bohm::engine

namespace bohm::actors {

class Recovery;

struct ScaleRequest {
  // From 1 to engine::max_stage_threads, or zero to leave a stage as it is.
  std::size_t cc = 0;
  std::size_t execution = 0;
  config::Balance balance = config::Balance::manual;
};

// Any thread may call any method.
class Pipeline {
 public:
  // With storage it recovers first, and then changes to `application` if that loses no data. In
  // a cluster it changes nothing, and takes only what replay() makes until it is told to lead().
  // Throws std::runtime_error for a core that the process may not use, DefinitionError, and
  // StorageError.
  Pipeline(const config::Topology& topology, const engine::Application& application,
           engine::Environment environment = {});

  // Waits until all that was submitted is answered, and writes a last checkpoint. Admissions and
  // readers must be gone first.
  ~Pipeline();

  // Recovers into memory and lets that go, with no change to the directory. Throws StorageError.
  static void try_recovery(const std::shared_ptr<engine::Directory>& directory);

  // For one thread of a cluster's server.
  [[nodiscard]] engine::Replay& replay();
  [[nodiscard]] const engine::BatchLimits& limits() const;

  // Once the replay is finished: batches go to `log` from now on. If there is no application yet,
  // it changes to `application`. Returns false if it has been deposed meanwhile.
  [[nodiscard]] bool lead(std::shared_ptr<engine::Log> log, const engine::Application& application);

  // For a leader whose disk hangs: the calls that wait for the log end as `unknown`. That log
  // must fail at its next sync.
  void give_up_log();

  [[nodiscard]] std::shared_ptr<const engine::Application> application() const;

  // Each thread that submits needs its own.
  [[nodiscard]] std::unique_ptr<engine::Admission> admission();

  // Its first submission, which may be empty, changes the application to `next`, the result of
  // engine::plan_change(). From then on no earlier admission may submit, unless the answers are
  // abandoned(): rows may break a unique index.
  [[nodiscard]] std::unique_ptr<engine::Admission> admission(
      std::shared_ptr<const engine::Application> next);

  // Fills the indexes that `next` adds, on the calling thread, for that first submission to carry.
  // Without this the sequencer does it, and every call waits. Throws CallError.
  [[nodiscard]] std::shared_ptr<engine::IndexBuild> build_indexes(
      std::shared_ptr<const engine::Application> next);

  // Never blocks. The caller bounds what it leaves unanswered: `max_unanswered_load` full
  // submissions keep the pipeline busy, and more only wait. A thread that keeps it busy may be
  // moved off the cores of the slower stage.
  void submit(std::shared_ptr<engine::Submission> submission);
  static constexpr double max_unanswered_load = 5;

  // Calls wait while the batches in flight finish, and then go on. `done` is called on the
  // sequencer's thread once the stages run as asked, and must not block.
  // Throws std::invalid_argument for too many threads.
  void scale(const ScaleRequest& request, std::function<void()> done);

  // `done` is called on any thread, once a checkpoint has all that was answered before, or has
  // failed. It must not block.
  void checkpoint(CheckpointCallback done);
  [[nodiscard]] std::unique_ptr<engine::CheckpointEncoder> back_up();

  // Throws CallError if there is no such table, or no such state.
  [[nodiscard]] std::unique_ptr<engine::TableReader> read_table(
      std::string_view name, std::optional<engine::Timestamp> at = std::nullopt);
  [[nodiscard]] std::unique_ptr<engine::SnapshotRunner> snapshot_runner(
      std::chrono::milliseconds time_limit);

  // Runs `job` and then `done` on a thread beside the pipeline. Each job that is running has a
  // thread of its own.
  void run_beside(std::function<void()> job, std::function<void()> done);

  [[nodiscard]] engine::Timestamp oldest() const;  // The earliest state that can be read.
  [[nodiscard]] const engine::MemoryLimit& memory() const;
  [[nodiscard]] const engine::Misses& misses() const;
  [[nodiscard]] engine::Timestamp executed() const;
  [[nodiscard]] std::uint64_t watermark_lag() const;
  [[nodiscard]] const Flow& flow() const;
  [[nodiscard]] std::uint64_t versions() const;
  [[nodiscard]] std::size_t largest_row_bytes() const;  // Of all that were ever written.
  [[nodiscard]] Monitor& monitor();
  [[nodiscard]] const StorageStatus* storage() const;        // Null if the data is in memory only.
  [[nodiscard]] const engine::Problem* log_failure() const;  // Why writes are refused, or null.

 private:
  Pipeline() = default;
  void start(const config::Topology& topology, engine::Sequencer::Mode mode,
             engine::Environment environment);
  void recover(Recovery& recovery, const config::Topology& topology,
               engine::Environment environment);
  [[nodiscard]] std::optional<engine::Problem> change_to(
      std::shared_ptr<const engine::Application> next);

  struct Parts;  // Keeps CAF's headers out of everything that uses a pipeline.
  std::unique_ptr<Parts> parts_;
};

}  // namespace bohm::actors
