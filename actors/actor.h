// What all of our actors have in common. Each is detached: it has a thread of its own, which sleeps
// while its mailbox is empty.
#pragma once

#include <atomic>
#include <caf/actor_system.hpp>
#include <caf/typed_event_based_actor.hpp>
#include <exception>

#include "actors/messages.h"
#include "actors/traced_mail.h"

namespace bohm::actors {

// It outlives the actors.
struct Shared {
  Shared(const config::Topology& topology,
         const std::shared_ptr<const engine::Application>& application)
      : monitor(topology.stages),
        store(application),
        limits(topology.max_batch_transactions, topology.memory_limit_bytes,
               topology.history.count() != 0) {
    store.heap().set_soft_limit(limits.memory().data_bytes());
  }

  Monitor monitor;
  engine::Store store;
  engine::BatchLimits limits;
  engine::Misses misses;
  StorageStatus storage;
  Flow flow;
  std::atomic<int> execution_backlog = 0;  // Batches that are laid out and not yet executed.
};

template <class ActorHandle>
class Actor : public ActorHandle::base {
 public:
  explicit Actor(caf::actor_config& config) : ActorHandle::base(config) {
    // CAF would end this one actor, and leave the others to wait for it for ever.
    this->set_exception_handler([](std::exception_ptr&) -> caf::error { std::terminate(); });
  }

  void enqueue(caf::mailbox_element_ptr mail, caf::execution_unit* host) override {
    ActorHandle::base::enqueue(traced(std::move(mail)), host);
  }
  using caf::abstract_actor::enqueue;
};

// Each in the file of its name.
SequencerHandle spawn_sequencer(caf::actor_system& system, Shared& shared,
                                const config::Topology& topology, engine::Sequencer::Mode mode,
                                engine::Environment environment);
CcHandle spawn_cc(caf::actor_system& system, Shared& shared, SequencerHandle sequencer,
                  std::size_t worker);
ExecutionHandle spawn_execution(caf::actor_system& system, Shared& shared,
                                SequencerHandle sequencer, std::size_t worker);
LogHandle spawn_log(caf::actor_system& system, Shared& shared, SequencerHandle sequencer,
                    std::shared_ptr<engine::LogWriter> writer);
ReaderHandle spawn_reader(caf::actor_system& system);

}  // namespace bohm::actors
