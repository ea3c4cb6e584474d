// Calls, outcomes and rows as plain values, to compare and to print.
#pragma once

#include <cstdint>
#include <ostream>
#include <string>
#include <vector>

#include "engine/base/outcome.h"
#include "engine/catalog/row.h"

namespace bohm::test {

struct Call {
  Call(std::string name, engine::Values values);

  [[nodiscard]] std::vector<engine::Value> args() const;
  [[nodiscard]] Call with_id(std::string wanted) const;

  std::string procedure;
  std::string packed_args;
  std::string id;  // Empty for none.
};

struct Result {
  engine::Status status = engine::Status::refused;
  engine::Code code = engine::Code::none;
  std::uint64_t ts = 0;
  std::string packed_value;  // The result, or the reason.

  [[nodiscard]] engine::Value value() const { return *engine::PackedValues(packed_value).begin(); }
  [[nodiscard]] bool committed() const { return status == engine::Status::committed; }
  bool operator==(const Result&) const = default;
};

std::ostream& operator<<(std::ostream& out, const Result& result);

// A table's rows, each packed, in order of those bytes.
using Rows = std::vector<std::string>;

[[nodiscard]] std::string pack(engine::Values values);
[[nodiscard]] std::string pack(const engine::Table& table, engine::Row row);

}  // namespace bohm::test
