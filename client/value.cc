#include "client/value.h"

#include <array>
#include <stdexcept>

namespace bohm::client {

const Value& Value::at(std::string_view name) const {
  for (const Field& field : as_map()) {
    if (field.name == name) return field.value;
  }
  throw std::out_of_range("the map has no field '" + std::string(name) + "'");
}

bool Value::operator==(const Value& other) const { return held_ == other.held_; }

void Value::throw_not(Kind wanted) const {
  throw std::invalid_argument("the value is " + std::string(name(kind())) + ", not " +
                              std::string(name(wanted)));
}

void Value::throw_out_of_range() { throw std::out_of_range("the number does not fit an int64"); }

std::string_view name(Value::Kind kind) {
  static constexpr auto names = std::to_array<std::string_view>(
      {"null", "bool", "int64", "float64", "string", "bytes", "list", "map"});
  return names.at(static_cast<std::size_t>(kind));
}

}  // namespace bohm::client
