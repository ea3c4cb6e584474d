#include "actors/server.h"

#include "actors/gateway/gateway.h"
#include "actors/pipeline.h"

namespace bohm::actors {

Server::Server(const config::Topology& topology, const engine::Application& application,
               const GatewayLimits& limits) {
  Listener listener(topology.listen);  // First, as the likeliest thing to fail.
  pipeline_ = std::make_unique<Pipeline>(topology, application);
  gateway_ =
      std::make_unique<Gateway>(std::move(listener), *pipeline_, topology.application, limits);
}

Server::~Server() = default;

const schema::Address& Server::address() const { return gateway_->address(); }

}  // namespace bohm::actors
