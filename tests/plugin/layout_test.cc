// Plugins that are already built depend on these numbers. Add to them, and change none.
#include <doctest/doctest.h>

#include <initializer_list>

#include "include/bohm/abi.h"

namespace {

void check_consecutive(std::size_t step, std::initializer_list<std::size_t> numbers) {
  std::size_t expected = 0;
  for (const std::size_t number : numbers) {
    CHECK(number == expected);
    expected += step;
  }
}

TEST_CASE("version 1 of the plugin ABI keeps its layout") {
  REQUIRE(BOHM_PLUGIN_ABI == 1);
  check_consecutive(1, {bohm_null, bohm_bool, bohm_int64, bohm_float64, bohm_string, bohm_bytes,
                        bohm_list, bohm_map, bohm_ts_to_come});
  check_consecutive(1, {bohm_any, bohm_read_only, bohm_variadic});
  check_consecutive(8, {offsetof(BohmValue, kind), offsetof(BohmValue, size),
                        offsetof(BohmValue, as), sizeof(BohmValue)});
  check_consecutive(
      8, {offsetof(BohmParameter, name), offsetof(BohmParameter, type), sizeof(BohmParameter)});
  check_consecutive(8, {offsetof(BohmTable, column_count), offsetof(BohmTable, column_names)});
  check_consecutive(8, {offsetof(BohmProcedure, size), offsetof(BohmProcedure, name),
                        offsetof(BohmProcedure, params), offsetof(BohmProcedure, param_count),
                        offsetof(BohmProcedure, flags), offsetof(BohmProcedure, create),
                        offsetof(BohmProcedure, destroy), offsetof(BohmProcedure, keys),
                        offsetof(BohmProcedure, run)});
  check_consecutive(
      8, {offsetof(BohmHost, size), offsetof(BohmHost, fail), offsetof(BohmHost, define),
          offsetof(BohmHost, table), offsetof(BohmHost, column), offsetof(BohmHost, write),
          offsetof(BohmHost, read), offsetof(BohmHost, get), offsetof(BohmHost, put),
          offsetof(BohmHost, erase), offsetof(BohmHost, reject), offsetof(BohmHost, result),
          offsetof(BohmHost, ts), offsetof(BohmHost, time_us), offsetof(BohmHost, random),
          offsetof(BohmHost, scan), offsetof(BohmHost, next), offsetof(BohmHost, close)});
  check_consecutive(sizeof(BohmValue),
                    {offsetof(BohmScanOptions, index), offsetof(BohmScanOptions, prefix),
                     offsetof(BohmScanOptions, from), offsetof(BohmScanOptions, to),
                     offsetof(BohmScanOptions, reverse), offsetof(BohmScanOptions, limit),
                     sizeof(BohmScanOptions)});
}

}  // namespace
