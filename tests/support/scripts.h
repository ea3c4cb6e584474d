// An application for random workloads. Its procedure takes a script of steps, which between them do
// all that a transaction can. Everything that a script reads goes into its result and into what it
// writes, so one wrong read shows in every outcome that follows from it.
#pragma once

#include <array>
#include <random>

#include "engine/procedure/procedure.h"
#include "tests/support/calls.h"

namespace bohm::test {

// One has narrow keys and short rows, the other wide keys and rows of all sizes.
inline constexpr std::array<std::string_view, 2> script_tables{"narrow", "wide"};

// Its procedures are `script`, `script_by_trial`, which declares no keys, and `script_read_only`.
// Each variant has some more columns, and may lack a table. If `indexed`, each table has a unique
// index, and the variant picks among other orders, all of which variant 0 has. No change from one
// to another can fail.
[[nodiscard]] engine::Application script_application(std::uint64_t variant, bool indexed);

// A call on keys from 0 to `keys` - 1 of each table.
[[nodiscard]] Call draw_script(std::mt19937_64& random, std::int64_t keys);
[[nodiscard]] Call draw_read_only_script(std::mt19937_64& random, std::int64_t keys);

// A read-only call that reads a whole table, in each of its orders.
[[nodiscard]] Call survey_script(std::string_view table);

}  // namespace bohm::test
