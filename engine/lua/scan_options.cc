#include "engine/lua/scan_options.h"

#include <fmt/core.h>

#include <algorithm>

#include "engine/base/limits.h"
#include "engine/base/text.h"
#include "engine/lua/converter.h"
#include "engine/lua/sandbox.h"
#include "engine/lua/tables.h"

namespace bohm::engine::lua {
namespace {

enum Option : int { by_prefix, by_from, by_to, by_index, by_reverse, by_limit };

constexpr auto option_names =
    std::to_array<std::string_view>({"prefix", "from", "to", "index", "reverse", "limit"});

// One more than an index can have, so that the engine says what a longer list should be.
constexpr lua_Integer max_bound_parts = 2 * max_key_columns + 1;
constexpr std::size_t bound_bytes_per_step = 64;

// Or the count of the options, if `key` names none.
std::size_t option_named(const Value& key) {
  const std::string_view name = key.has_payload() ? key.payload() : "";
  return std::ranges::find(option_names, name) - option_names.begin();
}

std::string describe_at(lua_State* vm, int index) {
  const Value value = scalar_at(vm, index);
  return value.kind() == Kind::map ? fmt::format("a {}", luaL_typename(vm, index))
                                   : to_string(value);
}

}  // namespace

ScanOptions OptionReader::read(const Table& table, int index) {
  ScanOptions options;
  if (lua_isnoneornil(vm_, index)) return options;
  if (!lua_istable(vm_, index)) {
    refuse(fmt::format("the options of a scan are a table such as {{ limit = 10 }}, not {}",
                       describe_at(vm_, index)));
  }
  const int first = lua_gettop(vm_) + 1;
  spread(index);
  const auto given = [&](Option option, Type type) {
    const Value value = scalar_at(vm_, first + option);
    const std::optional<Value> converted = value.is_null() ? value : convert(value, type);
    if (!converted) refuse_value(option, first + option);
    return *converted;
  };
  if (const Value name = given(by_index, Type::string); !name.is_null()) {
    options.index = name.payload();
  }
  options.reverse = given(by_reverse, Type::boolean) == true;
  if (const Value limit = given(by_limit, Type::int64); !limit.is_null()) {
    if (limit.as_int64() < 0) refuse_value(by_limit, first + by_limit);
    options.limit = limit.word();
  }
  const Index& order = table.index(options.index);
  options.prefix = read_bound(by_prefix, first + by_prefix, order);
  options.from = read_bound(by_from, first + by_from, order);
  options.to = read_bound(by_to, first + by_to, order);
  lua_settop(vm_, first - 1);
  return options;
}

// Pushes the value of each option, in the order of their names.
void OptionReader::spread(int index) {
  const int first = lua_gettop(vm_) + 1;
  lua_settop(vm_, first + by_limit);
  push_contents(vm_, index);
  for (lua_pushnil(vm_); lua_next(vm_, -2) != 0;) {
    if (const std::size_t option = option_named(scalar_at(vm_, -2)); option < option_names.size()) {
      lua_replace(vm_, first + static_cast<int>(option));
      continue;
    }
    for (const Value& key : sorted_keys(vm_, -3)) {
      if (option_named(key) < option_names.size()) continue;
      refuse(fmt::format("a scan has no option {}{}", to_string(key),
                         key.has_payload() ? suggest(key.payload(), option_names)
                                           : ": name each one, as in { prefix = { 7 } }"));
    }
  }
  lua_pop(vm_, 1);
}

// A gap in the list is a null.
Values OptionReader::read_bound(std::size_t option, int index, const Index& order) {
  if (lua_isnil(vm_, index)) return {};
  if (!lua_istable(vm_, index)) refuse_value(option, index);
  push_contents(vm_, index);
  lua_Integer count = 0;
  for (lua_pushnil(vm_); lua_next(vm_, -2) != 0; lua_pop(vm_, 1)) {
    const lua_Integer position = lua_isinteger(vm_, -2) != 0 ? lua_tointeger(vm_, -2) : 0;
    if (position < 1) refuse_value(option, index);
    count = std::max(count, std::min(position, max_bound_parts));
  }
  std::vector<Value>& parts = bounds_.at(option);
  parts.resize(count);
  for (std::size_t at = 0; at < parts.size(); ++at) {
    lua_rawgeti(vm_, -1, static_cast<lua_Integer>(at) + 1);
    const Value part = scalar_at(vm_, -1);
    if (part.kind() == Kind::map) {
      refuse(fmt::format("`{}` has {}, which cannot be part of a key", option_names.at(option),
                         describe_at(vm_, -1)));
    }
    Sandbox::of(vm_).charge(part.payload().size() / bound_bytes_per_step);
    parts[at] = at < order.parts().size() ? for_column(*order.parts()[at], part) : part;
    lua_pop(vm_, 1);
  }
  lua_pop(vm_, 1);
  return parts;
}

void OptionReader::refuse_value(std::size_t option, int index) const {
  constexpr auto wanted = std::to_array<std::string_view>(
      {"a list of key parts, such as { 7 }", "a name", "true or false", "a count of rows"});
  const bool is_bound = option <= by_to;
  refuse(fmt::format(
      "`{}` takes {}, not {}", option_names.at(option), wanted.at(is_bound ? 0 : option - by_to),
      is_bound && lua_istable(vm_, index) ? "a table with other keys" : describe_at(vm_, index)));
}

}  // namespace bohm::engine::lua
