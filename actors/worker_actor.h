// The life of a CC or execution worker, around the engine's object that does its Work.
#pragma once

#include <optional>

#include "actors/actor.h"

namespace bohm::actors {

template <class WorkerHandle, class Work>
class WorkerActor : public Actor<WorkerHandle> {
 public:
  WorkerActor(caf::actor_config& config, Shared* shared, SequencerHandle sequencer,
              std::size_t worker)
      : Actor<WorkerHandle>(config),
        shared_(*shared),
        sequencer_(std::move(sequencer)),
        worker_(worker) {}

 protected:
  // On its own thread, and pinned first, so that the work's memory is near its core.
  template <class... Arguments>
  void start(Role role, Arguments&... arguments) {
    thread_.emplace(shared_.monitor, role, worker_);
    work_.emplace(arguments..., worker_);
    tell_sequencer(Settled{});
  }

  void stop() {
    work_.reset();
    thread_.reset();
    this->send(std::exchange(sequencer_, nullptr), Settled{});
    this->quit();
  }

  template <class Message>
  void tell_sequencer(Message message) {
    this->send(sequencer_, message);
  }

  [[nodiscard]] Shared& shared() { return shared_; }
  [[nodiscard]] Work& work() { return *work_; }

 private:
  Shared& shared_;
  SequencerHandle sequencer_;
  std::size_t worker_;
  std::optional<Monitor::Thread> thread_;
  std::optional<Work> work_;
};

}  // namespace bohm::actors
