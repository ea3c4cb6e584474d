// Reader actors, as many as there are jobs at once, so that a long job holds up no other.
#pragma once

#include <mutex>
#include <vector>

#include "actors/actor.h"

namespace bohm::actors {

// Thread-safe. Callers bound how many jobs they have running.
class ReaderPool {
 public:
  explicit ReaderPool(caf::actor_system& system) : system_(system) {}

  // `done` follows `job` on the same thread, which is by then free for the next.
  void run(std::function<void()> job, std::function<void()> done);

  // Each reader ends after its job.
  void stop();

 private:
  caf::actor_system& system_;
  std::mutex mutex_;
  std::vector<ReaderHandle> readers_;
  std::vector<std::size_t> idle_;
};

}  // namespace bohm::actors
