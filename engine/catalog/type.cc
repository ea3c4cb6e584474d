#include "engine/catalog/type.h"

#include <fmt/core.h>

#include <cmath>

#include "engine/base/text.h"

namespace bohm::engine {
namespace {

// From here on neighbouring integers share a double, so the one that was meant is not known.
constexpr double exact_integers = 0x1p53;

std::optional<Value> to_int64(double number) {
  if (std::trunc(number) != number || std::abs(number) >= exact_integers) return std::nullopt;
  return Value(static_cast<std::int64_t>(number));
}

std::optional<Value> to_float64(std::int64_t integer) {
  const auto number = static_cast<double>(integer);
  if (number >= 0x1p63 || static_cast<std::int64_t>(number) != integer) return std::nullopt;
  return Value(number);
}

}  // namespace

std::string_view name(Type type) { return type == Type::any ? "any" : name(kind_of(type)); }

std::optional<Type> parse_type(std::string_view text) {
  for (const Type type :
       {Type::any, Type::boolean, Type::int64, Type::float64, Type::string, Type::bytes}) {
    if (name(type) == text) return type;
  }
  return std::nullopt;
}

std::optional<Value> convert(const Value& value, Type type) {
  if (type == Type::any) return value;
  const Kind kind = value.kind();
  if (type == Type::int64 && kind == Kind::float64) return to_int64(value.as_float64());
  if (type == Type::float64 && kind == Kind::int64) return to_float64(value.as_int64());
  if (kind != kind_of(type)) return std::nullopt;
  if (kind == Kind::float64 && !std::isfinite(value.as_float64())) return std::nullopt;
  if (kind == Kind::string && !is_utf8(value.payload())) return std::nullopt;
  return value;
}

std::string mismatch(const Value& value, Type type) {
  std::string_view detail;
  if (type == Type::string && value.kind() == Kind::string) detail = ", which is not UTF-8";
  if (type == Type::float64 && value.kind() == Kind::int64) detail = ", which it would round";
  return fmt::format("takes {}, not {}{}", name(type), to_string(value), detail);
}

}  // namespace bohm::engine
