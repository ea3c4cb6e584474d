// The answer to a request for the status.
#pragma once

#include "actors/cluster/standing.h"
#include "actors/gateway/traffic.h"
#include "actors/pipeline.h"
#include "schema/wire.capnp.h"

namespace bohm::actors {

void set_status(schema::Status::Builder status, Pipeline& pipeline,
                const engine::ProcedureSet& procedures, const Traffic& traffic);

// After that, for a server in a cluster.
void set_cluster(schema::Status::Builder status, const cluster::Standing& standing);

}  // namespace bohm::actors
