// Carries arguments, rows and results between the engine's values and Lua's.
#pragma once

#include <lua5.4/lua.hpp>
#include <vector>

#include "engine/catalog/catalog.h"
#include "engine/catalog/row.h"

namespace bohm::engine::lua {

// Lua has one kind of string, so it is the column that says which are bytes.
[[nodiscard]] inline Value for_column(const Column& column, const Value& value) {
  const bool bytes = value.kind() == Kind::string && column.type() == Type::bytes;
  return bytes ? Value::bytes(value.payload()) : value;
}

// Its methods run inside Sandbox::enter(), and throw CallError. Values that they return are views
// of Lua's, and last until the next use of this.
class Converter {
 public:
  // `catalog` must outlive it.
  Converter(lua_State* vm, const Catalog& catalog);

  // Forgets which strings came as bytes. It may run outside the sandbox.
  void end_call();

  void push(const Value& value);
  void push_row(const Table& table, Row row);
  void push_ts_to_come();  // `k.ts`, which only key_from() takes back.

  [[nodiscard]] const Table& table_at(int index);
  [[nodiscard]] Values key_from(const Table& table, int first);  // To the top of the stack.
  [[nodiscard]] Values row_at(const Table& table, int index);

  // Of the value on top of the stack.
  void write_result(ValueWriter out);

  // Lets go of the bytes that the call has read, but for those in the Lua list at index `list`.
  void forget_bytes_not_in(int list);

 private:
  class ResultWriter;

  void push_layout(const Table& table);
  void remember_bytes();
  [[nodiscard]] bool came_as_bytes(int index);
  [[nodiscard]] bool is_ts_to_come(int index) const;
  [[nodiscard]] Value cell_at(int index);

  lua_State* vm_;
  const Catalog& catalog_;
  std::vector<Value> values_;
  const Table* last_table_ = nullptr;  // The one that was last named.
  bool saw_bytes_ = false;
  const void* ts_identity_;

  // Places in the registry.
  int table_ids_;  // By name.
  int bytes_;      // The set of strings that came into this call as bytes.
  int ts_to_come_;
  std::vector<int> layouts_;  // For each table, its rows' metatable, which lists the columns.
};

}  // namespace bohm::engine::lua
