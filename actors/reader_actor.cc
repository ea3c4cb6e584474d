#include <pthread.h>
#include <unistd.h>

#include "actors/actor.h"

namespace bohm::actors {
namespace {

// Reads snapshots beside the pipeline. It is not pinned, and gives way to the stages, so
// it takes whatever time they leave.
class ReaderActor final : public Actor<ReaderHandle> {
 public:
  using Actor::Actor;

 private:
  behavior_type make_behavior() override {
    pthread_setname_np(pthread_self(), "reader");
    std::ignore = nice(10);  // On Linux, of this thread alone.
    return {[](Job& job) { job.run(); }, [this](Stop) { quit(); }};
  }
};

}  // namespace

ReaderHandle spawn_reader(caf::actor_system& system) {
  return system.spawn<ReaderActor, caf::detached>();
}

}  // namespace bohm::actors
