// Keeps a call from leaving anything behind in what the source files built as they loaded.
#pragma once

#include <lua5.4/lua.hpp>
#include <string>
#include <vector>

namespace bohm::engine::lua {

class FrozenState {
 public:
  // Makes every table that can be reached from the globals, or from the values on the stack,
  // read-only. Throws CallError for what cannot be frozen.
  void freeze(lua_State* vm);

  // A local of a source file cannot be made read-only, so those that some function assigns are
  // put back after each call. Returns the message for one that had changed, or null.
  [[nodiscard]] const std::string* restore(lua_State* vm) const;

  // Pushes a table of what the variables that a call can assign hold now.
  void push_variables(lua_State* vm) const;

 private:
  struct Variable {
    std::string complaint;
    int function;  // In the registry, like `value`.
    int upvalue;
    int value;
  };

  void watch_assignments(lua_State* vm, int function);

  std::vector<Variable> variables_;
};

}  // namespace bohm::engine::lua
