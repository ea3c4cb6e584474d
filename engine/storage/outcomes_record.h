// How a batch has come out, for a replay or a follower to compare its own run with.
#pragma once

#include <capnp/message.h>

#include "engine/sequencer/batch.h"
#include "schema/disk.capnp.h"

namespace bohm::engine {

inline void write_outcomes(capnp::MessageBuilder& message, const Batch& executed) {
  auto outcomes = message.initRoot<schema::disk::Outcomes>();
  outcomes.setFirstTs(number(executed.first_ts()));
  outcomes.setDigest(executed.digest());
  kj::byte* mark = outcomes.initMarks(static_cast<unsigned>(executed.tasks().size())).begin();
  for (const Task& task : executed.tasks()) *mark++ = task.mark;
}

}  // namespace bohm::engine
