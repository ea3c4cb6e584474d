#include "actors/gateway/call_reader.h"

#include <fmt/core.h>

#include "actors/gateway/permission.h"
#include "engine/base/limits.h"
#include "engine/base/text.h"

namespace bohm::actors {
namespace {

using engine::CallError;
using engine::Code;
using engine::Kind;
using engine::Value;

static_assert(schema::MAX_VALUE_DEPTH == engine::max_value_depth);
static_assert(schema::MAX_ID_BYTES == engine::max_id_bytes);

// A variadic procedure takes more than its parameters.
constexpr std::size_t max_arguments = 65536;

std::string_view view(capnp::Text::Reader text) { return {text.begin(), text.size()}; }

bool is_container(schema::Value::Reader value) { return value.isList() || value.isMap(); }

Value scalar(schema::Value::Reader value) {
  switch (value.which()) {
    case schema::Value::NULL_:
      return {};
    case schema::Value::BOOL:
      return value.getBool();
    case schema::Value::INT64:
      return value.getInt64();
    case schema::Value::FLOAT64:
      return value.getFloat64();
    case schema::Value::STRING:
      return view(value.getString());
    case schema::Value::BYTES: {
      const auto bytes = value.getBytes().asChars();
      return Value::bytes({bytes.begin(), bytes.size()});
    }
    default:
      throw CallError(Code::bad_arguments, "an argument is of a kind that this server lacks");
  }
}

}  // namespace

template <class Read>
bool CallReader::attempt(Read read) {
  try {
    read();
    return true;
  } catch (const CallError& error) {
    problem_ = {error.code(), engine::clip(error.what(), engine::max_reason_bytes)};
  } catch (const kj::Exception& error) {
    problem_ = malformed(error);
  }
  return false;
}

std::optional<engine::ProcedureId> CallReader::find(schema::Call::Reader call,
                                                    const engine::ProcedureSet& procedures,
                                                    const config::Token& token) {
  const bool found = attempt([&] {
    name_ = {};
    const std::string_view name = name_ = view(call.getProcedure());
    if (!may_call_all(token)) check_name(token, name);
    if (name != last_name_ || procedures.generation() != last_generation_) {
      last_procedure_ = procedures.find(name);
      last_name_ = name;
      last_generation_ = procedures.generation();
    }
    if (!may_call_all(token)) check_effect(token, procedures[last_procedure_].signature);
  });
  return found ? std::optional(last_procedure_) : std::nullopt;
}

bool CallReader::read_arguments(schema::Call::Reader call, const config::Token& token) {
  return attempt([&] {
    id_ = {};
    if (call.hasId()) read_id(view(call.getId()), token);
    read_values(call.getArgs());
  });
}

// A token that only reads has no use for an id, which would let it take memory.
void CallReader::read_id(std::string_view id, const config::Token& token) {
  if (id.size() > engine::max_id_bytes) {
    throw CallError(Code::too_large,
                    fmt::format("a call has an id of at most {} bytes", engine::max_id_bytes));
  }
  if (id.empty() || token.role == config::Role::read) return;
  id_ = token.name.empty() ? id : scoped_id_.assign(token.name).append(1, '\0').append(id);
}

// Scalars are used where they lie. Only a call with a list or a map is packed first.
void CallReader::read_values(capnp::List<schema::Value>::Reader args) {
  if (args.size() > max_arguments) {
    throw CallError(Code::too_large,
                    fmt::format("a call takes at most {} arguments", max_arguments));
  }
  arguments_.clear();
  for (const schema::Value::Reader value : args) {
    if (is_container(value)) break;
    arguments_.push_back(scalar(value));
  }
  if (arguments_.size() == args.size()) return;

  packed_.clear();
  for (auto at = static_cast<unsigned>(arguments_.size()); at < args.size(); ++at) {
    pack(args[at], 0);
  }
  for (const Value value : engine::PackedValues(packed_.view())) arguments_.push_back(value);
}

void CallReader::pack(schema::Value::Reader value, std::size_t depth) {
  if (packed_.size() > engine::max_argument_bytes) {
    throw CallError(Code::too_large, fmt::format("a call takes at most {} bytes of arguments",
                                                 engine::max_argument_bytes));
  }
  engine::ValueWriter out(packed_);
  if (!is_container(value)) return out.add(scalar(value));
  if (depth == engine::max_value_depth) {
    throw CallError(Code::too_large, fmt::format("lists and maps may nest at most {} deep",
                                                 engine::max_value_depth));
  }
  const std::size_t mark = out.open(value.isList() ? Kind::list : Kind::map);
  if (value.isList()) {
    for (const schema::Value::Reader item : value.getList()) pack(item, depth + 1);
  } else {
    for (const schema::Value::Field::Reader field : value.getMap()) {
      out.add(view(field.getName()));
      pack(field.getValue(), depth + 1);
    }
  }
  out.close(mark);
}

engine::Problem malformed(const kj::Exception& error) {
  // The library puts the failed condition, in C++, before its explanation.
  std::string_view why = view(error.getDescription());
  if (const std::size_t at = why.rfind("; "); at != std::string_view::npos)
    why.remove_prefix(at + 2);
  return {Code::bad_request,
          engine::clip(fmt::format("the message is malformed: {}", why), engine::max_reason_bytes)};
}

}  // namespace bohm::actors
