#include <spdlog/spdlog.h>

#include "actors/actor.h"
#include "engine/base/limits.h"
#include "engine/base/text.h"
#include "engine/storage/log_writer.h"

namespace bohm::actors {
namespace {

// Syncs batches while the workers execute them. Those that come during one sync share the next.
class LogActor final : public Actor<LogHandle> {
 public:
  LogActor(caf::actor_config& config, Shared* shared, SequencerHandle sequencer,
           std::shared_ptr<engine::LogWriter> writer)
      : Actor(config),
        shared_(*shared),
        sequencer_(std::move(sequencer)),
        writer_(std::move(writer)),
        logs_{writer_} {}

 private:
  behavior_type make_behavior() override {
    thread_.emplace(shared_.monitor, Role::log, 0);
    sync();  // Whatever the writer has begun with.
    return {[this](Append& message) { on_append(message); }, [this](Sync) { sync(); },
            [this](Cut) { cut(); }, [this](Lead& message) { lead(message); },
            [this](Stop) { stop(); }};
  }

  void on_append(Append& message) {
    attempt([&] {
      for (const auto& log : logs_) {
        for (const auto& batch : message.answered) log->add_outcomes(*batch);
        if (message.batch) log->add(*message.batch);
      }
      if (message.batch) unsynced_.push_back(std::move(message.batch));
    });
    if (!std::exchange(sync_is_due_, true)) send(this, Sync{});  // Behind those that wait.
  }

  void sync() {
    if (!std::exchange(sync_is_due_, false)) return;
    attempt([&] {
      const auto started = std::chrono::steady_clock::now();
      for (const auto& log : logs_) log->sync();
      shared_.storage.sync_us.add(std::chrono::steady_clock::now() - started);
      for (const auto& batch : unsynced_) batch->durable = true;
      unsynced_.clear();
      send(sequencer_, Logged{writer_->written_bytes()});
      if (writer_->is_segment_full()) writer_->start_segment();
    });
  }

  // The disk comes second, so that it never has what the cluster has not.
  void lead(Lead& message) { logs_.insert(logs_.begin(), std::move(message.log)); }

  void cut() {
    sync();
    attempt([&] {
      writer_->start_segment();
      send(sequencer_, Logged{writer_->written_bytes(), writer_->segment()});
    });
  }

  void stop() {
    sync();
    logs_.clear();
    writer_.reset();
    thread_.reset();
    send(std::exchange(sequencer_, nullptr), Settled{});
    quit();
  }

  // After a failure the file's contents are unknown, so nothing is ever tried again.
  template <class Step>
  void attempt(Step step) {
    if (shared_.storage.failure() != nullptr) return;
    try {
      step();
    } catch (const engine::Deposed& error) {
      fail(engine::Code::no_leader, error.what());
    } catch (const std::runtime_error& error) {
      const std::string reason = fmt::format(
          "the log has failed, and no call can write until that is put right and the server is "
          "restarted: {}",
          error.what());
      spdlog::error("{}", reason);
      fail(engine::Code::storage_failed, reason);
    }
  }

  void fail(engine::Code code, std::string_view reason) {
    shared_.storage.fail({code, engine::clip(reason, engine::max_reason_bytes)});
    unsynced_.clear();
    send(sequencer_, LogFailed{});
  }

  Shared& shared_;
  SequencerHandle sequencer_;
  std::shared_ptr<engine::LogWriter> writer_;
  std::vector<std::shared_ptr<engine::Log>> logs_;
  std::optional<Monitor::Thread> thread_;
  std::vector<std::shared_ptr<engine::Batch>> unsynced_;
  bool sync_is_due_ = true;
};

}  // namespace

LogHandle spawn_log(caf::actor_system& system, Shared& shared, SequencerHandle sequencer,
                    std::shared_ptr<engine::LogWriter> writer) {
  return system.spawn<LogActor, caf::detached>(&shared, std::move(sequencer), std::move(writer));
}

}  // namespace bohm::actors
