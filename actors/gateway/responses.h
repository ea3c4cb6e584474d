// Each function appends Responses, framed, to a buffer whose size is a whole number of words.
#pragma once

#include <cstddef>
#include <span>

#include "actors/cluster/standing.h"
#include "actors/gateway/traffic.h"
#include "actors/pipeline.h"
#include "engine/base/bytes.h"

namespace bohm::actors {

// What `outcome` takes in a response.
[[nodiscard]] std::size_t wire_bytes(const engine::Outcome& outcome);

// One response. `bytes` is the sum of their wire_bytes().
void append_outcomes(engine::ByteBuffer& out, std::span<const engine::Outcome> outcomes,
                     std::size_t bytes, bool more);

// The reader's next rows. Returns whether it has more.
[[nodiscard]] bool append_rows(engine::ByteBuffer& out, engine::TableReader& reader);

// Likewise.
[[nodiscard]] bool append_backup(engine::ByteBuffer& out, engine::CheckpointEncoder& backup);

void append_checkpointed(engine::ByteBuffer& out, const CheckpointResult& result);
void append_error(engine::ByteBuffer& out, const engine::Problem& problem);
void append_last_word(engine::ByteBuffer& out, const cluster::Referral& referral);
void append_application(engine::ByteBuffer& out, const engine::ProcedureSet& procedures);
void append_status(engine::ByteBuffer& out, Pipeline& pipeline,
                   const engine::ProcedureSet& procedures, const Traffic& traffic,
                   const cluster::Standing* standing);
void append_authenticated(engine::ByteBuffer& out);
void append_applied(engine::ByteBuffer& out, engine::Timestamp ts,
                    std::span<const std::string> changes);

}  // namespace bohm::actors
