#include "engine/lua/frozen_state.h"

#include <fmt/core.h>

#include <algorithm>
#include <map>

#include "engine/base/text.h"
#include "engine/lua/bytecode.h"
#include "engine/lua/library.h"
#include "engine/lua/sandbox.h"
#include "engine/lua/tables.h"

namespace bohm::engine::lua {
namespace {

constexpr std::string_view no_state =
    "outlives the call, so it cannot be changed: use a local of the function, or a row";

int refuse_write(lua_State* vm) {
  lua_pushglobaltable(vm);
  const std::string key = to_string(scalar_at(vm, 2));
  raise(vm, lua_rawequal(vm, 1, -1) != 0
                ? fmt::format("the global {} {}", key, no_state)
                : fmt::format("{} is set in a table that {}", key, no_state));
}

int refuse_unknown_global(lua_State* vm) {
  if (lua_type(vm, 2) != LUA_TSTRING) return 0;
  const std::string_view name = text_at(vm, 2);
  raise(vm, fmt::format("there is no global {}{}", quote(name), suggest_key(vm, 1, name)));
}

// Lua asks `__newindex` only about keys that a table lacks, so the table must lack them all. It
// keeps its identity, and its contents move to another behind `__index`.
void freeze_table(lua_State* vm, int table) {
  lua_createtable(vm, 0, 2);
  lua_newtable(vm);
  const int contents = lua_gettop(vm);
  for (lua_pushnil(vm); lua_next(vm, table) != 0;) {
    lua_pushvalue(vm, -2);
    lua_insert(vm, -2);
    lua_rawset(vm, contents);
    lua_pushvalue(vm, -1);
    lua_pushnil(vm);
    lua_rawset(vm, table);
  }
  lua_setfield(vm, -2, "__index");
  lua_pushcfunction(vm, refuse_write);
  lua_setfield(vm, -2, "__newindex");
  lua_setmetatable(vm, table);
}

// For each upvalue that `function` or a function inside it assigns, a line where it does.
std::map<int, int> assigned_upvalues(const Prototype& function) {
  std::map<int, int> lines;
  for (std::size_t at = 0; at < function.code.size(); ++at) {
    if (function.code[at].opcode() == Opcode::setupval) {
      lines.emplace(function.code[at].b(), function.lines[at]);
    }
  }
  for (const Prototype& child : function.children) {
    for (const auto& [upvalue, line] : assigned_upvalues(child)) {
      const Prototype::Upvalue& source = child.upvalues[upvalue];
      if (!source.is_parents_local) lines.emplace(source.index, line);
    }
  }
  return lines;
}

// The tables and functions that are found, each once, in a Lua table: as a set, and as a list.
class Reached {
 public:
  explicit Reached(lua_State* vm) : vm_(vm), table_(lua_gettop(vm) + 1) { lua_newtable(vm); }

  // Takes the value on top of the stack.
  void add() {
    const bool object = lua_istable(vm_, -1) || lua_isfunction(vm_, -1);
    lua_pushvalue(vm_, -1);
    if (lua_rawget(vm_, table_) == LUA_TNIL && object) {
      lua_pushvalue(vm_, -2);
      lua_pushboolean(vm_, 1);
      lua_rawset(vm_, table_);
      lua_pushvalue(vm_, -2);
      lua_rawseti(vm_, table_, ++count_);
    }
    lua_pop(vm_, 2);
  }

  // Leaves the next one alone on the stack above the list, if there is one.
  bool visit() {
    lua_settop(vm_, table_);
    return visited_ < count_ && lua_rawgeti(vm_, table_, ++visited_) != LUA_TNIL;
  }

 private:
  lua_State* vm_;
  int table_;
  lua_Integer count_ = 0;
  lua_Integer visited_ = 0;
};

// Bit for bit, so that NaN is itself and 1 is not 1.0.
bool same(lua_State* vm, int a, int b) {
  const Value scalar = scalar_at(vm, a);
  return scalar.has_payload() ? lua_rawequal(vm, a, b) != 0 : scalar == scalar_at(vm, b);
}

}  // namespace

void FrozenState::freeze(lua_State* vm) {
  lua_pushglobaltable(vm);
  const int globals = lua_gettop(vm);
  Reached reached(vm);
  for (int root = 1; root <= globals; ++root) {
    lua_pushvalue(vm, root);
    reached.add();
  }
  push_text(vm, "");  // The methods of strings, even if no global names them any more.
  luaL_getmetafield(vm, -1, "__index");
  reached.add();

  while (reached.visit()) {
    const int object = lua_gettop(vm);
    if (lua_istable(vm, object)) {
      for (lua_pushnil(vm); lua_next(vm, object) != 0;) {
        reached.add();
        lua_pushvalue(vm, -1);
        reached.add();
      }
      freeze_table(vm, object);
    } else if (is_running_iterator(vm, object)) {
      refuse("an iterator is kept outside any call, so it would carry state between them");
    } else if (lua_iscfunction(vm, object) == 0) {
      for (int upvalue = 1; lua_getupvalue(vm, object, upvalue) != nullptr; ++upvalue)
        reached.add();
      watch_assignments(vm, object);
    }
  }
  std::ranges::sort(variables_, {}, &Variable::complaint);  // They were found in hash order.

  push_contents(vm, globals);
  lua_createtable(vm, 0, 1);
  lua_pushcfunction(vm, refuse_unknown_global);
  lua_setfield(vm, -2, "__index");
  lua_setmetatable(vm, -2);
}

void FrozenState::watch_assignments(lua_State* vm, int function) {
  for (const auto& [upvalue, line] : assigned_upvalues(Bytecode(vm, function).function())) {
    const std::string name = quote(lua_getupvalue(vm, function, upvalue + 1));
    const int value = luaL_ref(vm, LUA_REGISTRYINDEX);
    lua_pushvalue(vm, function);
    const int owner = luaL_ref(vm, LUA_REGISTRYINDEX);
    variables_.push_back(
        {fmt::format("{}: the variable {} {}", place_of(vm, function, line), name, no_state), owner,
         upvalue + 1, value});
  }
}

void FrozenState::push_variables(lua_State* vm) const {
  lua_newtable(vm);
  for (lua_Integer count = 0; const Variable& variable : variables_) {
    lua_rawgeti(vm, LUA_REGISTRYINDEX, variable.function);
    lua_getupvalue(vm, -1, variable.upvalue);
    lua_rawseti(vm, -3, ++count);
    lua_pop(vm, 1);
  }
}

const std::string* FrozenState::restore(lua_State* vm) const {
  const std::string* complaint = nullptr;
  for (const Variable& variable : variables_) {
    lua_rawgeti(vm, LUA_REGISTRYINDEX, variable.function);
    lua_getupvalue(vm, -1, variable.upvalue);
    lua_rawgeti(vm, LUA_REGISTRYINDEX, variable.value);  // LUA_REFNIL finds nil.
    if (complaint == nullptr && !same(vm, -1, -2)) complaint = &variable.complaint;
    lua_setupvalue(vm, -3, variable.upvalue);
    lua_pop(vm, 2);
  }
  return complaint;
}

}  // namespace bohm::engine::lua
