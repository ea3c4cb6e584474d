// The simple part of a Lua function, translated for DirectFunction to run.
#pragma once

#include <cstdint>
#include <lua5.4/lua.hpp>
#include <string>
#include <string_view>
#include <vector>

#include "engine/catalog/catalog.h"
#include "engine/lua/bytecode.h"

namespace bohm::engine::lua {

// What a function's first parameter is, and what can be read from it. Then `#` and table.insert.
// clang-format off
enum class Member : std::uint8_t {
  none, k, read, write, tx, get, scan, put, erase, reject, ts, time_us, length, insert
};
// clang-format on

// a, b and c are slots: the function's registers, then its constants. Only next_row jumps back.
struct Operation {
  enum class Action : std::uint8_t {
    give_up,
    copy,  // a = b
    add,   // a = b + c, and so on
    subtract,
    multiply,
    divide,
    floor_divide,
    modulo,
    logical_not,  // a = not b
    jump,
    jump_true,   // If a's truth is `expected`.
    jump_equal,  // If a == b is `expected`, and so on.
    jump_less,
    jump_at_most,
    new_record,  // a = {}, with room for `count` fields
    get_field,   // a = b[c]
    set_field,   // a[c] = b
    set_list,    // a = {`count` items, from a + 1 on}
    set_item,    // a[b] = c
    length,      // a = #c, if b is `#`
    method,      // a, a + 1 = b's `member`, b
    call,        // a = a(`count` arguments, from a + 1 on)
    short_call,  // a = b:member(table, c)
    open_scan,   // As call, and jumps to the loop's next_row.
    next_row,    // b = the next row of scan a. It jumps if there is one.
    finish,      // return a
  };

  Action action = Action::give_up;
  int a = 0;
  int b = 0;
  int c = 0;
  bool expected = false;
  Member member = Member::none;
  int target = 0;  // Of a jump.
  int count = 0;
  int line = 0;

  // The table that it met last, and where that has the field.
  const Table* table = nullptr;
  std::size_t position = 0;
};

struct DirectCode {
  std::string file;
  int parameters = 0;
  std::size_t longest_string_bytes = 0;  // Of the constants. All ones if the files have slow ones.
  std::vector<Operation> operations;
  std::vector<Value> slots;
};

// `bytecode` is that of the function at `index`, and owns the strings among the constants. The
// state must be frozen, since what the function reads of it becomes constants too.
[[nodiscard]] DirectCode translate(lua_State* vm, int index, const Bytecode& bytecode,
                                   const Catalog& catalog);

}  // namespace bohm::engine::lua
