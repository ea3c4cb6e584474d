#include "engine/value/value.h"

#include <fmt/core.h>

#include <array>
#include <cmath>

#include "engine/base/limits.h"
#include "engine/base/outcome.h"
#include "engine/base/text.h"

namespace bohm::engine {
namespace {

void check_at_depth(const Value& value, std::size_t depth) {
  const auto refuse = [](const std::string& why) { throw CallError(Code::bad_arguments, why); };
  if (value.kind() == Kind::float64 && !std::isfinite(value.as_float64())) {
    refuse(fmt::format("{} is not a finite number", to_string(value)));
  }
  if (value.kind() == Kind::string && !is_utf8(value.payload())) {
    refuse(fmt::format("the string {} is not UTF-8", to_string(value)));
  }
  if (value.kind() < Kind::list) return;

  if (depth == max_value_depth) {
    refuse(fmt::format("lists and maps nest more than {} deep", max_value_depth));
  }
  bool name_is_next = value.kind() == Kind::map;
  for (const Value item : PackedValues(value.payload())) {
    if (name_is_next && item.kind() != Kind::string) refuse("a name in a map is not a string");
    check_at_depth(item, depth + 1);
    name_is_next = value.kind() == Kind::map && !name_is_next;
  }
  if (value.kind() == Kind::map && !name_is_next) refuse("a name in a map has no value");
}

bool is_packed_within(std::string_view bytes, std::size_t levels) {
  while (!bytes.empty()) {
    const auto kind = static_cast<Kind>(bytes.front());
    const std::size_t head = kind == Kind::null ? 1 : kind < Kind::string ? 9 : 5;
    if (kind > Kind::map || bytes.size() < head) return false;
    const std::size_t size = kind < Kind::string ? 0 : load<std::uint32_t>(bytes.data() + 1);
    if (bytes.size() - head < size) return false;
    if (kind >= Kind::list &&
        (levels == 0 || !is_packed_within(bytes.substr(head, size), levels - 1))) {
      return false;
    }
    if (kind == Kind::map && PackedValues(bytes.substr(head, size)).count() % 2 != 0) return false;
    bytes.remove_prefix(head + size);
  }
  return true;
}

}  // namespace

std::string_view name(Kind kind) {
  static constexpr auto names = std::to_array<std::string_view>(
      {"null", "bool", "int64", "float64", "string", "bytes", "list", "map"});
  return names[static_cast<std::size_t>(kind)];
}

void Value::throw_wrong_kind(Kind expected) const {
  throw CallError(Code::bad_arguments,
                  fmt::format("expected {}, not {}", name(expected), to_string(*this)));
}

void check_well_formed(const Value& value) { check_at_depth(value, 0); }

bool is_packed(std::string_view bytes) { return is_packed_within(bytes, max_value_depth); }

std::string to_string(const Value& value) {
  switch (value.kind()) {
    case Kind::null:
      return "null";
    case Kind::boolean:
      return value.as_bool() ? "true" : "false";
    case Kind::int64:
      return std::to_string(value.as_int64());
    case Kind::float64:
      return fmt::format("{:#}", value.as_float64());
    case Kind::string:
      return quote(value.payload());
    case Kind::bytes:
      return "bytes " + quote(value.payload());
    case Kind::list:
      return "a list";
    case Kind::map:
      break;
  }
  return "a map";
}

std::string to_string(Values values) {
  std::string out;
  for (const Value& value : values) out += (out.empty() ? "" : ", ") + to_string(value);
  return "(" + out + ")";
}

}  // namespace bohm::engine
