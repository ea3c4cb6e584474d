// A whole server: the pipeline, the gateway that feeds it from the network, and HTTP.
#pragma once

#include <functional>
#include <memory>
#include <mutex>
#include <optional>

#include "actors/entrance.h"
#include "actors/gateway/limits.h"
#include "config/topology.h"
#include "engine/procedure/procedure.h"
#include "schema/address.h"

namespace bohm::actors {

namespace cluster {
class Member;
}
namespace http {
class Service;
}
class Gateway;
class Pipeline;

// It logs through spdlog's default logger, and handles no signal: both are the program's to set up.
// With HTTP, the process comes to ignore SIGPIPE.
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
  [[nodiscard]] const std::optional<schema::Address>& http_address() const { return http_address_; }

  // Only of a lone server.
  [[nodiscard]] Pipeline& pipeline() { return *pipeline_; }

 private:
  enum class Phase { starting, serving, stopping };

  Descriptor connect(const config::Token& token, std::string peer) override;
  void enter(Phase phase);

  schema::Address address_;
  std::optional<schema::Address> http_address_;

  std::mutex phase_mutex_;  // Against connect(), which uses what follows only while serving.
  Phase phase_ = Phase::starting;
  std::unique_ptr<cluster::Member> member_;  // Or else these two.
  std::unique_ptr<Pipeline> pipeline_;
  std::unique_ptr<Gateway> gateway_;

  std::unique_ptr<http::Service> http_;
};

}  // namespace bohm::actors
