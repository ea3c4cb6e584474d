// The procedures that every application has: get, put, delete and scan.
#pragma once

#include <vector>

#include "engine/procedure/arguments.h"
#include "engine/procedure/procedure.h"

namespace bohm::engine {

// What a built-in procedure takes depends on the table that it is given, so a signature cannot say.
class Builtin : public Procedure {
 public:
  // Checks `args` against their table, and rewrites them as keys() and run() take them: the table's
  // id, then a value for each column of the key or the row. Throws CallError.
  virtual void resolve(Arguments& args) = 0;

  // Of the rows that the call last resolved would write, as stored.
  [[nodiscard]] virtual std::size_t largest_row_bytes() const { return 0; }
};

// They have the first ids.
inline constexpr ProcedureId get_procedure{0};
inline constexpr ProcedureId put_procedure{1};
inline constexpr ProcedureId delete_procedure{2};
inline constexpr std::size_t builtin_count = 4;

[[nodiscard]] std::vector<ProcedureDefinition> builtins(const Catalog& catalog);

}  // namespace bohm::engine
