// What the actors say to each other. A message is about a whole batch, which it shares by pointer.
//
//              Submit                LayOut                  Execute
//   gateway ----------> sequencer ----------> each CC worker -------> execution workers
//                        |  ^  ^              (the last one                  |
//                 Append |  |  |               at the barrier)               |
//                        v  |  '---------------- Executed -------------------'
//                       log-' Logged
#pragma once

#include <caf/allowed_unsafe_message_type.hpp>
#include <caf/typed_actor.hpp>
#include <functional>
#include <memory>
#include <vector>

#include "actors/pipeline.h"
#include "engine/storage/format.h"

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

struct StartLogging {
  Recovered from;
  std::uint64_t checkpoint_after_bytes;
  bool follows;  // A cluster's log, until it is told to Lead.
};

// From now on each batch goes to this log first, and then to the disk.
struct Lead {
  std::shared_ptr<engine::Log> log;  // Null: give up waiting for the one that there is.
};

struct Append {
  std::vector<std::shared_ptr<const engine::Batch>> answered;  // Earlier ones, for their outcomes.
  std::shared_ptr<engine::Batch> batch;                        // Or null.
};

struct Sync {};
struct Cut {};  // What follows goes into a new segment.

struct Logged {
  std::uint64_t bytes;                            // In all.
  std::optional<engine::FileHeader> new_segment;  // After a Cut.
};

struct LogFailed {};

struct Checkpoint {
  CheckpointCallback done;
};

struct Checkpointed {
  CheckpointResult result;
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
using SequencerHandle = Handle<Submit, Executed, Rescale, Settled, Tick, StartLogging, Lead, Logged,
                               LogFailed, Checkpoint, Checkpointed>;
using LogHandle = Handle<Append, Sync, Cut, Lead>;
using ReaderHandle = Handle<Job>;

}  // namespace bohm::actors

// "Unsafe" is CAF's word for a message that stays in one process, and so is never serialized.
CAF_ALLOW_UNSAFE_MESSAGE_TYPE(bohm::actors::Submit)
CAF_ALLOW_UNSAFE_MESSAGE_TYPE(bohm::actors::LayOut)
CAF_ALLOW_UNSAFE_MESSAGE_TYPE(bohm::actors::Execute)
CAF_ALLOW_UNSAFE_MESSAGE_TYPE(bohm::actors::Executed)
CAF_ALLOW_UNSAFE_MESSAGE_TYPE(bohm::actors::Rescale)
CAF_ALLOW_UNSAFE_MESSAGE_TYPE(bohm::actors::Job)
CAF_ALLOW_UNSAFE_MESSAGE_TYPE(bohm::actors::StartLogging)
CAF_ALLOW_UNSAFE_MESSAGE_TYPE(bohm::actors::Lead)
CAF_ALLOW_UNSAFE_MESSAGE_TYPE(bohm::actors::Append)
CAF_ALLOW_UNSAFE_MESSAGE_TYPE(bohm::actors::Sync)
CAF_ALLOW_UNSAFE_MESSAGE_TYPE(bohm::actors::Cut)
CAF_ALLOW_UNSAFE_MESSAGE_TYPE(bohm::actors::Logged)
CAF_ALLOW_UNSAFE_MESSAGE_TYPE(bohm::actors::LogFailed)
CAF_ALLOW_UNSAFE_MESSAGE_TYPE(bohm::actors::Checkpoint)
CAF_ALLOW_UNSAFE_MESSAGE_TYPE(bohm::actors::Checkpointed)
CAF_ALLOW_UNSAFE_MESSAGE_TYPE(bohm::actors::Settled)
CAF_ALLOW_UNSAFE_MESSAGE_TYPE(bohm::actors::Tick)
CAF_ALLOW_UNSAFE_MESSAGE_TYPE(bohm::actors::Stop)
