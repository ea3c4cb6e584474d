// Runs the `keys` and `run` functions of one thread's procedures, and gives them `k` and `tx`.
#pragma once

#include <memory>
#include <optional>
#include <string>

#include "engine/lua/converter.h"
#include "engine/lua/direct_function.h"
#include "engine/lua/frozen_state.h"
#include "engine/lua/long_read.h"
#include "engine/lua/sandbox.h"
#include "engine/lua/scans.h"
#include "engine/procedure/procedure.h"

namespace bohm::engine::lua {

// A Lua function, kept in the registry.
struct Function {
  int reference = LUA_NOREF;
  std::string place;  // "file:line"
  std::unique_ptr<DirectFunction> direct;
  bool read_only = false;
};

class Interpreter {
 public:
  explicit Interpreter(Catalog catalog);

  [[nodiscard]] Sandbox& sandbox() { return sandbox_; }
  [[nodiscard]] const Catalog& catalog() const { return catalog_; }

  // Ends the loading. It runs inside the sandbox, with all that calls start from on the stack.
  void freeze() { frozen_.freeze(sandbox_.vm()); }

  // Makes a function ready for calls. It runs inside the sandbox, after freeze().
  void prepare(Function& function);

  void call(const Function& function, Keys& k, Values args);
  void call(const Function& function, Transaction& tx, Values args);

 private:
  using Method = int (Interpreter::*)();

  template <Method Body>
  static int dispatch(lua_State* vm);
  static int read_property(lua_State* vm);

  int make_handle(const char* name, const luaL_Reg* methods);
  void call(const Function& function, int handle, Values args);

  int declare_read();
  int declare_write();
  int get();
  int scan();
  int put();
  int erase();
  int reject();
  int random();

  Catalog catalog_;
  Sandbox sandbox_;
  FrozenState frozen_;
  std::optional<Converter> converter_;  // These two are made inside the sandbox.
  std::optional<Scans> scans_;
  DirectFunction::Scratch scratch_{};
  int k_handle_ = LUA_NOREF;
  int tx_handle_ = LUA_NOREF;

  // One is set during a call. Nothing outlives a call, so the other's handle is out of reach.
  Keys* k_ = nullptr;
  Transaction* tx_ = nullptr;
  std::optional<LongRead> long_read_;  // During a read-only call.
};

}  // namespace bohm::engine::lua
