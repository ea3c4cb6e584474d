// The scans that one call has open, and the iterators by which Lua goes through them.
#pragma once

#include <cstdint>
#include <optional>

#include "engine/lua/converter.h"
#include "engine/lua/long_read.h"
#include "engine/lua/scan_options.h"
#include "engine/procedure/open_scans.h"

namespace bohm::engine::lua {

// Lua holds only a scan's number, so the collector has no say in when one ends. That is at its last
// row, when its loop is left in any way, or else with the call.
class Scans {
 public:
  // It is made inside the sandbox. `long_read` is set during a read-only call.
  Scans(lua_State* vm, Converter& converter, std::optional<LongRead>& long_read);
  Scans(const Scans&) = delete;
  Scans& operator=(const Scans&) = delete;

  // With the options at `index`. Pushes the values that a `for` takes, and returns their count.
  int open(Transaction& tx, const Table& table, int index);

  // A scan sorts the call's own writes as it opens, and is charged for them.
  void note_write(const Table& table) { writes_ += table.indexes().empty() ? 0 : 1; }

  // It may run outside the sandbox.
  void end_call();

 private:
  static int iterate(lua_State* vm);
  static int leave_loop(lua_State* vm);

  void push_next(lua_Integer number);

  lua_State* vm_;
  Converter& converter_;
  std::optional<LongRead>& long_read_;
  OptionReader options_;
  int closer_metatable_;  // In the registry.

  Transaction* tx_ = nullptr;
  OpenScans open_;
  std::uint64_t writes_ = 0;
};

}  // namespace bohm::engine::lua
