// A compiled function, read back from lua_dump. The format is the same in every Lua 5.4.
#pragma once

#include <cstdint>
#include <lua5.4/lua.hpp>
#include <string>
#include <vector>

#include "engine/value/value.h"

namespace bohm::engine::lua {

static_assert(LUA_VERSION_NUM == 504);

// The instructions that we look at, with the numbers and names that Lua's lopcodes.h gives them.
// clang-format off
enum class Opcode : std::uint8_t {
  move = 0, loadi, loadf, loadk,
  loadfalse = 5, lfalseskip, loadtrue, loadnil, getupval, setupval, gettabup,
  getfield = 14,
  settable = 16,
  setfield = 18, newtable, self, addi, addk, subk, mulk, modk,
  divk = 27, idivk,
  add = 34, sub, mul, mod,
  pow = 38, div, idiv,
  unm = 49,
  logical_not = 51,
  close = 54,
  jmp = 56, eq, lt, le, eqk, eqi, lti, lei, gti, gei, test, testset,
  call, tailcall, return_many, return0, return1,
  tforprep = 75, tforcall, tforloop, setlist,
};
// clang-format on

class Instruction {
 public:
  explicit Instruction(std::uint32_t bits) : bits_(bits) {}

  [[nodiscard]] Opcode opcode() const { return static_cast<Opcode>(field(0, 7)); }
  [[nodiscard]] int a() const { return field(7, 8); }
  [[nodiscard]] bool k() const { return field(15, 1) != 0; }
  [[nodiscard]] int b() const { return field(16, 8); }
  [[nodiscard]] int c() const { return field(24, 8); }
  [[nodiscard]] int bx() const { return field(15, 17); }
  [[nodiscard]] int signed_b() const { return b() - 127; }
  [[nodiscard]] int signed_c() const { return c() - 127; }
  [[nodiscard]] int signed_bx() const { return bx() - 65535; }
  [[nodiscard]] int jump() const { return field(7, 25) - 16777215; }  // From the next instruction.

 private:
  [[nodiscard]] int field(unsigned first, unsigned bits) const {
    return static_cast<int>(bits_ >> first & ((1U << bits) - 1));
  }

  std::uint32_t bits_;
};

struct Prototype {
  struct Upvalue {
    bool is_parents_local;  // Otherwise it is one of the parent's upvalues.
    int index;
  };

  int parameters = 0;
  int registers = 0;
  std::vector<Instruction> code;
  std::vector<int> lines;  // For each instruction.
  std::vector<Value> constants;
  std::vector<Upvalue> upvalues;
  std::vector<Prototype> children;
};

class Bytecode {
 public:
  // Of the Lua function at `index`.
  Bytecode(lua_State* vm, int index);
  Bytecode(const Bytecode&) = delete;
  Bytecode& operator=(const Bytecode&) = delete;

  [[nodiscard]] const Prototype& function() const { return function_; }

 private:
  std::string dump_;  // The constants point into it.
  Prototype function_;
};

}  // namespace bohm::engine::lua
