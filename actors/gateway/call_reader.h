// Turns calls from the wire into the engine's. This is the one place where a call is not trusted.
#pragma once

#include <kj/exception.h>

#include <optional>
#include <string>
#include <vector>

#include "engine/procedure/builtins.h"
#include "engine/sequencer/admission.h"
#include "schema/wire.capnp.h"

namespace bohm::actors {

class CallReader {
 public:
  // Adds `call` to `admission`, or its refusal. Returns its procedure, if it got that far.
  std::optional<engine::ProcedureId> admit(schema::Call::Reader call, engine::Admission& admission);

 private:
  engine::ProcedureId find(std::string_view name, const engine::ProcedureSet& procedures);
  void read_arguments(capnp::List<schema::Value>::Reader args);
  void pack(schema::Value::Reader value, std::size_t depth);

  std::string last_name_ = "get";  // Calls come in runs of the same procedure.
  engine::ProcedureId last_procedure_ = engine::get_procedure;
  std::vector<engine::Value> arguments_;
  engine::ByteBuffer packed_;
};

// Why a message could not be read, for its sender.
[[nodiscard]] engine::Problem malformed(const kj::Exception& error);

}  // namespace bohm::actors
