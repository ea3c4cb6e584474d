// The budgets of a read-only call, which may go on for as long as it gets through rows.
//
// Reading a row renews the sandbox's budgets, so a loop that reads nothing new still spends them.
// They then no longer bound memory, so each time that the call has used a whole budget's worth,
// what it keeps is counted. Both rules look only at what the call did, never at the collector.
#pragma once

#include <array>
#include <cstddef>
#include <cstdint>

#include "engine/lua/converter.h"
#include "engine/lua/frozen_state.h"
#include "engine/lua/sandbox.h"

namespace bohm::engine::lua {

// For one call.
class LongRead {
 public:
  LongRead(Sandbox& sandbox, const FrozenState& frozen, Converter& converter);

  // From inside `tx:get`, and a scan. Each throws CallError if the call keeps too much.
  void note_read(const Table& table, Values key);
  void note_read(const Table& table, Row row);

 private:
  void note_fingerprint(std::uint64_t hash);
  void check_kept();

  Sandbox& sandbox_;
  const FrozenState& frozen_;
  Converter& converter_;
  std::size_t initial_heap_bytes_;
  Sandbox::Work checked_;                    // What had been spent at the last count.
  std::array<std::uint64_t, 256> recent_{};  // Hashes of keys that were read, by their top byte.
};

}  // namespace bohm::engine::lua
