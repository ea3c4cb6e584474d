// Procedures written in Lua.
#pragma once

#include <string>
#include <vector>

#include "engine/procedure/procedure.h"

namespace bohm::engine {

struct LuaSource {
  std::string name;  // As messages show it, such as "bank.lua".
  std::string text;  // UTF-8, with no byte-order mark.
};

// The procedures that `sources` define. Nothing is compiled until the module is called, which
// throws DefinitionError, with file and line, if a source is wrong.
[[nodiscard]] Module lua_module(std::vector<LuaSource> sources);

}  // namespace bohm::engine
