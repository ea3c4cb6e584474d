// The types of columns and parameters.
#pragma once

#include <cstdint>
#include <optional>
#include <string>
#include <string_view>

#include "engine/value/value.h"

namespace bohm::engine {

// Each has the number of the Kind that it holds. `any` is for parameters alone.
enum class Type : std::uint8_t { any, boolean, int64, float64, string, bytes };

constexpr Kind kind_of(Type type) { return static_cast<Kind>(type); }

[[nodiscard]] std::string_view name(Type type);
[[nodiscard]] std::optional<Type> parse_type(std::string_view text);

// `value` as a `type`, or nothing if it is not one. A number changes kind only where that is exact.
[[nodiscard]] std::optional<Value> convert(const Value& value, Type type);

// Why convert() gave nothing, to follow the name of what has the type: "takes int64, not 1.5".
[[nodiscard]] std::string mismatch(const Value& value, Type type);

}  // namespace bohm::engine
