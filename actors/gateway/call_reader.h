// Turns calls from the wire into the engine's. This is the one place where a call is not trusted.
#pragma once

#include <kj/exception.h>

#include <optional>
#include <string>
#include <vector>

#include "config/security.h"
#include "engine/procedure/builtins.h"
#include "engine/sequencer/admission.h"
#include "schema/wire.capnp.h"

namespace bohm::actors {

class CallReader {
 public:
  // When one of these fails, problem() says why.
  [[nodiscard]] std::optional<engine::ProcedureId> find(schema::Call::Reader call,
                                                        const engine::ProcedureSet& procedures,
                                                        const config::Token& token);
  [[nodiscard]] bool read_arguments(schema::Call::Reader call, const config::Token& token);

  // They point into the call, or last until the next.
  [[nodiscard]] std::string_view name() const { return name_; }
  [[nodiscard]] engine::Values arguments() const { return arguments_; }
  [[nodiscard]] std::string_view id() const { return id_; }  // Apart from other tokens' ids.

  [[nodiscard]] const engine::Problem& problem() const { return problem_; }

 private:
  template <class Read>
  bool attempt(Read read);
  void read_id(std::string_view id, const config::Token& token);
  void read_values(capnp::List<schema::Value>::Reader args);
  void pack(schema::Value::Reader value, std::size_t depth);

  std::string last_name_ = "get";  // Calls come in runs of the same procedure.
  engine::ProcedureId last_procedure_ = engine::get_procedure;
  std::uint64_t last_generation_ = 0;
  engine::Problem problem_{};
  std::string_view name_;
  std::string_view id_;
  std::string scoped_id_;
  std::vector<engine::Value> arguments_;
  engine::ByteBuffer packed_;
};

[[nodiscard]] inline engine::Origin origin_of(schema::Call::Reader call) {
  return call.getFromJson() ? engine::Origin::json : engine::Origin::typed;
}

// Why a message could not be read, for its sender.
[[nodiscard]] engine::Problem malformed(const kj::Exception& error);

}  // namespace bohm::actors
