#include <pthread.h>

#include "actors/actor.h"

namespace bohm::actors {
namespace {

// Reads snapshots beside the pipeline. It is not pinned, and so takes whatever core is free.
class ReaderActor final : public Actor<ReaderHandle> {
 public:
  using Actor::Actor;

 private:
  behavior_type make_behavior() override {
    pthread_setname_np(pthread_self(), "reader");
    return {[](Job& job) { job.run(); }, [this](Stop) { quit(); }};
  }
};

}  // namespace

ReaderHandle spawn_reader(caf::actor_system& system) {
  return system.spawn<ReaderActor, caf::detached>();
}

}  // namespace bohm::actors
