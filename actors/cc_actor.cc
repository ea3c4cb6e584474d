#include <algorithm>

#include "actors/worker_actor.h"
#include "engine/cc/partition.h"

namespace bohm::actors {
namespace {

class CcActor final : public WorkerActor<CcHandle, engine::Partition> {
 public:
  using WorkerActor::WorkerActor;

 private:
  behavior_type make_behavior() override {
    start(Role::cc, shared().store);
    return {[this](const LayOut& message) {
              if (work().process(*message.batch)) hand_on(message);
            },
            [this](Stop) { stop(); }};
  }

  // Wakes no more execution workers than the batch has work for.
  void hand_on(const LayOut& message) {
    const std::size_t wanted = std::min(message.batch->share_count(), message.executors->size());
    ++shared().execution_backlog;
    if (wanted == 0) tell_sequencer(Executed{message.batch->number()});
    for (std::size_t worker = 0; worker < wanted; ++worker) {
      send((*message.executors)[worker], Execute{message.batch});
    }
  }
};

}  // namespace

CcHandle spawn_cc(caf::actor_system& system, Shared& shared, SequencerHandle sequencer,
                  std::size_t worker) {
  return system.spawn<CcActor, caf::detached>(&shared, std::move(sequencer), worker);
}

}  // namespace bohm::actors
