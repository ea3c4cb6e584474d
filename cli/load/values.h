// The client's values, as the engine's.
#pragma once

#include "client/value.h"
#include "engine/value/value.h"

namespace bohm::cli::load {

// No column takes a list or a map, so their items are left out.
[[nodiscard]] inline engine::Value view_of(const client::Value& value) {
  using Kind = client::Value::Kind;
  switch (value.kind()) {
    case Kind::null:
      return {};
    case Kind::boolean:
      return value.as_bool();
    case Kind::int64:
      return value.as_int64();
    case Kind::float64:
      return value.as_float64();
    case Kind::string:
      return value.as_string();
    case Kind::bytes:
      return engine::Value::bytes(value.as_bytes());
    case Kind::list:
      return {engine::Kind::list, ""};
    case Kind::map:
      break;
  }
  return {engine::Kind::map, ""};
}

}  // namespace bohm::cli::load
