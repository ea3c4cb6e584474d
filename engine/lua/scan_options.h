// Reads the options of `tx:scan`.
#pragma once

#include <array>
#include <lua5.4/lua.hpp>
#include <string_view>
#include <vector>

#include "engine/procedure/procedure.h"

namespace bohm::engine::lua {

// It runs inside Sandbox::guard(), and throws CallError. Of several mistakes it always names the
// same one, however the tables lie in memory.
class OptionReader {
 public:
  explicit OptionReader(lua_State* vm) : vm_(vm) {}

  // Of the table at `index`, or of none. They are views of it, and last until the next read.
  [[nodiscard]] ScanOptions read(const Table& table, int index);

 private:
  void spread(int index);
  [[nodiscard]] Values read_bound(std::size_t option, int index, const Index& order);
  [[noreturn]] void refuse_value(std::size_t option, int index) const;

  lua_State* vm_;
  std::array<std::vector<Value>, 3> bounds_;
};

}  // namespace bohm::engine::lua
