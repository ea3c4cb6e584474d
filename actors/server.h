// A whole server: the pipeline, and the gateway that feeds it from the network.
#pragma once

#include <memory>

#include "actors/entrance.h"
#include "actors/gateway/limits.h"
#include "config/topology.h"
#include "engine/procedure/procedure.h"
#include "schema/address.h"

namespace bohm::actors {

class Gateway;
class Pipeline;

// It logs through spdlog's default logger, and handles no signal: both are the program's to set up.
class Server final : private Entrance {
 public:
  // Returns once it takes calls. Throws std::runtime_error, which names the cause, if it cannot: a
  // port in use, a core that the process may not use, or a wrong procedure (DefinitionError),
  // or a storage directory that it cannot recover (StorageError).
  Server(const config::Topology& topology, const engine::Application& application,
         const GatewayLimits& limits = {});

  // Finishes and answers what was sequenced, writes a last checkpoint, and stops every thread.
  ~Server();

  // Where it listens, with the port that it got.
  [[nodiscard]] const schema::Address& address() const;

  [[nodiscard]] Pipeline& pipeline() { return *pipeline_; }

 private:
  Descriptor connect(const config::Token& token, std::string peer) override;

  std::unique_ptr<Pipeline> pipeline_;
  std::unique_ptr<Gateway> gateway_;
};

}  // namespace bohm::actors
