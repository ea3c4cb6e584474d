#include "actors/server.h"

#include <sys/resource.h>

#include "actors/cluster/member.h"
#include "actors/gateway/gateway.h"
#include "actors/http/service.h"
#include "actors/pipeline.h"

namespace bohm::actors {

namespace {

// The log would fail if clients left it no descriptor for its next segment.
GatewayLimits limits_of(const config::Topology& topology, GatewayLimits limits) {
  constexpr std::size_t for_storage = 320;  // Each plugin holds one too.
  constexpr std::size_t for_each_http = 3;  // Its socket, and a pair that leads to the gateway.
  rlimit files{RLIM_INFINITY, RLIM_INFINITY};
  getrlimit(RLIMIT_NOFILE, &files);
  std::size_t left = files.rlim_cur;
  if (topology.storage) left -= std::min(for_storage, left / 2);
  if (topology.http) {
    limits.max_http_connections =
        std::min({limits.max_http_connections, topology.connections.max, left / 2 / for_each_http});
    left -= limits.max_http_connections * for_each_http;
  }
  limits.max_connections = std::min({limits.max_connections, topology.connections.max, left});
  limits.idle_timeout = std::min(limits.idle_timeout, topology.connections.idle_timeout);
  return limits;
}

Listener listen_safely(const config::Topology& topology, const schema::Address& address) {
  if (const auto why = topology.why_exposed(address)) throw std::runtime_error(*why);
  return Listener(address);
}

}  // namespace

Server::Server(const config::Topology& topology, const engine::Application& application,
               const GatewayLimits& limits, std::function<void(const std::string&)> on_failure) {
  Listener listener = listen_safely(topology, topology.listen);  // First, as the likeliest to fail.
  address_ = listener.address();
  const GatewayLimits lowered = limits_of(topology, limits);
  if (topology.http) {  // Before a recovery, so that a health check can tell it from a hang.
    Listener http_listener = listen_safely(topology, *topology.http);
    http_address_ = http_listener.address();
    Entrance& entrance = *this;
    http_ = std::make_unique<http::Service>(std::move(http_listener), entrance, topology, lowered);
  }
  if (topology.cluster) {
    config::Topology bound = topology;  // With the ports that it has got, for others to be told.
    bound.listen = address_;
    bound.http = http_address_;
    listener.close();
    member_ = std::make_unique<cluster::Member>(std::move(bound), application, lowered,
                                                std::move(on_failure));
  } else {
    pipeline_ = std::make_unique<Pipeline>(topology, application);
    gateway_ = std::make_unique<Gateway>(std::move(listener), *pipeline_, topology, lowered);
  }
  enter(Phase::serving);
}

// HTTP outlasts the gateway, whose last answers it must pass on.
Server::~Server() {
  enter(Phase::stopping);
  member_.reset();
  gateway_.reset();
  http_.reset();
}

void Server::enter(Phase phase) {
  const std::lock_guard lock(phase_mutex_);
  phase_ = phase;
}

Descriptor Server::connect(const config::Token& token, std::string peer) {
  const std::lock_guard lock(phase_mutex_);
  if (phase_ == Phase::starting) throw std::runtime_error("the server is starting");
  if (phase_ == Phase::stopping) {
    throw engine::CallError(engine::Code::shutting_down, "the server is shutting down");
  }
  return member_ ? member_->connect(token, std::move(peer))
                 : gateway_->connect(token, std::move(peer));
}

}  // namespace bohm::actors
