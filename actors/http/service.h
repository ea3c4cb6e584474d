// HTTP's port, served by KJ on a thread of its own. As any KJ program does, it ignores SIGPIPE.
//
// The thread shares nothing with the rest of the server: it is a client of the gateway.
#pragma once

#include <future>
#include <memory>
#include <thread>

#include "actors/entrance.h"
#include "actors/gateway/limits.h"
#include "actors/gateway/listener.h"
#include "config/topology.h"

namespace bohm::actors::http {

class Guard;

class Service {
 public:
  // `entrance` outlives it. Throws std::runtime_error.
  Service(Listener listener, Entrance& entrance, const config::Topology& topology,
          const GatewayLimits& limits);

  // Gives the replies that are under way `limits.linger` to leave. So the gateway must stop first.
  ~Service();

 private:
  void run(std::promise<void> started);

  Listener listener_;
  Entrance& entrance_;
  const GatewayLimits limits_;
  const std::unique_ptr<const Guard> guard_;
  const std::shared_ptr<ssl_ctx_st> tls_;
  const Descriptor stop_;
  std::thread thread_;
};

}  // namespace bohm::actors::http
