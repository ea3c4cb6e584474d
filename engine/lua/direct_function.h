// Runs a short Lua function on the engine's own values, with no Lua state, table or string made.
//
// Most procedures read a few rows, compare, add and write back, and crossing into Lua costs several
// times that work. This takes such a run to the outcome that Lua would give it. At anything else (a
// loop that is no scan, a library call, a mistake) it gives up and Lua starts afresh, so writes are
// held back until the end. Nothing here is part of what a log replays to.
#pragma once

#include <array>
#include <cstddef>
#include <memory>
#include <span>
#include <vector>

#include "engine/lua/direct_code.h"
#include "engine/lua/direct_records.h"
#include "engine/procedure/procedure.h"

namespace bohm::engine::lua {

class DirectFunction {
 public:
  // What a run holds beyond its registers. One thread's functions share it.
  struct Scratch {
    struct OpenScan {
      const Table* table;
      std::unique_ptr<Scan> scan;
    };
    struct Write {
      const Table* table;
      std::span<Value> cells;  // A row, or the key to erase.
      bool erase;
      int line;
    };

    std::array<Write, 16> writes;
    std::vector<OpenScan> scans;
    direct::Records records;
  };

  // Of the function at `index`, once the state is frozen. `catalog` and `scratch` must outlive it.
  DirectFunction(lua_State* vm, int index, const Catalog& catalog, Scratch& scratch);

  // False if it gave up, having done nothing that Lua's run will not repeat.
  [[nodiscard]] bool try_call(Keys& k, Values args);
  [[nodiscard]] bool try_call(Transaction& tx, Values args);

 private:
  class Run;

  Bytecode bytecode_;
  DirectCode code_;
  const Catalog& catalog_;
  Scratch& scratch_;
  int calls_without_scans_ = 0;
};

}  // namespace bohm::engine::lua
