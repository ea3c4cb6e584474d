// What the actors say to each other. A message is about a whole batch, which it shares by pointer.
//
//              Submit                LayOut                  Execute
//   gateway ----------> sequencer ----------> each CC worker -------> execution workers
//                           ^                 (the last one                  |
//                           |                  at the barrier)               |
//                           '------------------- Executed -------------------'
#pragma once

#include <caf/allowed_unsafe_message_type.hpp>
#include <caf/typed_actor.hpp>
#include <functional>
#include <memory>
#include <vector>

#include "actors/pipeline.h"

namespace bohm::actors {

struct Submit {
  std::shared_ptr<engine::Submission> submission;
};

struct Execute {
  std::shared_ptr<engine::Batch> batch;
};

struct Executed {
  engine::BatchNumber batch;
};

struct Rescale {
  ScaleRequest request;
  std::function<void()> done;
};

struct Job {
  std::function<void()> run;
};

struct Settled {};  // A worker has started, or has stopped.
struct Tick {};
struct Stop {};  // After all that was sent before it.

template <class... Messages>
using Handle = caf::typed_actor<caf::reacts_to<Messages>..., caf::reacts_to<Stop>>;

using ExecutionHandle = Handle<Execute>;

struct LayOut {
  std::shared_ptr<engine::Batch> batch;
  std::shared_ptr<const std::vector<ExecutionHandle>> executors;
};

using CcHandle = Handle<LayOut>;
using SequencerHandle = Handle<Submit, Executed, Rescale, Settled, Tick>;
using ReaderHandle = Handle<Job>;

}  // namespace bohm::actors

// "Unsafe" is CAF's word for a message that stays in one process, and so is never serialized.
CAF_ALLOW_UNSAFE_MESSAGE_TYPE(bohm::actors::Submit)
CAF_ALLOW_UNSAFE_MESSAGE_TYPE(bohm::actors::LayOut)
CAF_ALLOW_UNSAFE_MESSAGE_TYPE(bohm::actors::Execute)
CAF_ALLOW_UNSAFE_MESSAGE_TYPE(bohm::actors::Executed)
CAF_ALLOW_UNSAFE_MESSAGE_TYPE(bohm::actors::Rescale)
CAF_ALLOW_UNSAFE_MESSAGE_TYPE(bohm::actors::Job)
CAF_ALLOW_UNSAFE_MESSAGE_TYPE(bohm::actors::Settled)
CAF_ALLOW_UNSAFE_MESSAGE_TYPE(bohm::actors::Tick)
CAF_ALLOW_UNSAFE_MESSAGE_TYPE(bohm::actors::Stop)
