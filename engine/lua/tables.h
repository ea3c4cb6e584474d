// Lua's tables, seen only through what they hold. How one lies in memory depends on hash seeds and
// addresses, and stock Lua shows that in `pairs`, `next`, `#` and the table library.
#pragma once

#include <lua5.4/lua.hpp>
#include <string>
#include <string_view>
#include <vector>

#include "engine/value/value.h"

namespace bohm::engine::lua {

// Adds `pairs`, `next` and `table` to the globals.
void open_tables(lua_State* vm);

[[nodiscard]] bool is_table_insert(lua_State* vm, int index);

// An n where t[n] is set, or n is 0, and t[n + 1] is not. Of several, the contents alone pick one.
[[nodiscard]] lua_Integer length_of(lua_State* vm, int index);

// A frozen table is empty, and reads through to another. Pushes the one that has the contents.
void push_contents(lua_State* vm, int index);

// Booleans, then numbers, then strings, each ascending. The table at `index` owns the strings, and
// is read raw. Raises an error for any other key, which has no order but its address.
[[nodiscard]] std::vector<Value> sorted_keys(lua_State* vm, int index);

// What is at `index`, with a view of a string. All that is no scalar comes as an empty map.
[[nodiscard]] Value scalar_at(lua_State* vm, int index);

// `value` is neither a list nor a map.
void push_scalar(lua_State* vm, const Value& value);

// "; did you mean 'x'?" for the name in the table at `index` that is nearest to `word`.
[[nodiscard]] std::string suggest_key(lua_State* vm, int index, std::string_view word);

}  // namespace bohm::engine::lua
