// A whole server: the pipeline, and the gateway that feeds it from the network.
#pragma once

#include <functional>
#include <memory>

#include "actors/entrance.h"
#include "actors/gateway/limits.h"
#include "config/topology.h"
#include "engine/procedure/procedure.h"
#include "schema/address.h"

namespace bohm::actors {

namespace cluster {
class Member;
}
class Gateway;
class Pipeline;

// It logs through spdlog's default logger, and handles no signal: both are the program's to set up.
class Server final : private Entrance {
 public:
  // Returns once it takes calls. Throws std::runtime_error, which names the cause, if it cannot: a
  // port in use, a core that the process may not use, or a wrong procedure (DefinitionError),
  // or a storage directory that it cannot recover (StorageError).
  //
  // A cluster's server may later find that it cannot go on. It then takes no more connections, and
  // calls `on_failure` with the cause, on a thread of its own, which must not destroy it.
  Server(const config::Topology& topology, const engine::Application& application,
         const GatewayLimits& limits = {}, std::function<void(const std::string&)> on_failure = {});

  // Finishes and answers what was sequenced, writes a last checkpoint, and stops every thread.
  ~Server();

  // Where it listens, with the port that it got.
  [[nodiscard]] const schema::Address& address() const { return address_; }

  // Only of a lone server.
  [[nodiscard]] Pipeline& pipeline() { return *pipeline_; }

 private:
  Descriptor connect(const config::Token& token, std::string peer) override;

  schema::Address address_;
  std::unique_ptr<cluster::Member> member_;  // Or else these two.
  std::unique_ptr<Pipeline> pipeline_;
  std::unique_ptr<Gateway> gateway_;
};

}  // namespace bohm::actors
