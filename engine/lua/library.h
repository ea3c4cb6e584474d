// The globals that procedures see: those of Lua's that are deterministic, each within the budgets.
#pragma once

#include <lua5.4/lua.hpp>

namespace bohm::engine::lua {

void open_library(lua_State* vm);

// Whether the function at `index` is an iterator that remembers how far it has come.
[[nodiscard]] bool is_running_iterator(lua_State* vm, int index);

}  // namespace bohm::engine::lua
