#include "actors/worker_actor.h"
#include "engine/execution/executor.h"

namespace bohm::actors {
namespace {

class ExecutionActor final : public WorkerActor<ExecutionHandle, engine::Executor> {
 public:
  using WorkerActor::WorkerActor;

 private:
  behavior_type make_behavior() override {
    start(Role::execution, shared().store);
    return {[this](const Execute& message) {
              if (work().process(*message.batch)) tell_sequencer(Executed{message.batch->number()});
            },
            [this](Stop) { stop(); }};
  }
};

}  // namespace

ExecutionHandle spawn_execution(caf::actor_system& system, Shared& shared,
                                SequencerHandle sequencer, std::size_t worker) {
  return system.spawn<ExecutionActor, caf::detached>(&shared, std::move(sequencer), worker);
}

}  // namespace bohm::actors
