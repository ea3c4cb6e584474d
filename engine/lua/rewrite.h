// Two of Lua's operators are out of the sandbox's reach: `#` depends on how a table lies in memory,
// and `...` copies any number of values in one instruction. A source is rewritten so that both go
// through functions of ours.
#pragma once

#include <lua5.4/lua.hpp>
#include <string>
#include <string_view>

namespace bohm::engine::lua {

// The local that stands for `#`: `#t` becomes `__length^t`.
inline constexpr std::string_view length_name = "__length";

// `source` must compile. Lines stay put. Raises an error if it uses a name that the result needs.
[[nodiscard]] std::string rewrite(lua_State* vm, std::string_view file, std::string_view source);

// Runs the function on top of the stack, which is a rewritten source.
void run_rewritten(lua_State* vm);

}  // namespace bohm::engine::lua
