// Runs Lua procedures against a map of rows, and describes each outcome in one line.
#pragma once

#include <limits>
#include <map>
#include <memory>
#include <ostream>
#include <string>
#include <vector>

#include "engine/procedure/procedure.h"

namespace bohm::engine::test {

inline constexpr std::int64_t most = std::numeric_limits<std::int64_t>::max();
inline constexpr std::int64_t least = std::numeric_limits<std::int64_t>::min();

// Reading the account with this id throws Unready, and writing it is an undeclared write.
inline constexpr std::int64_t special_id = 99;

// Its tables are
//   accounts(id int64 | owner string = "", balance int64 = 0), with the index by_owner
//   things(name string, part bytes | flag bool?, weight float64?, blob bytes?), with by_flag
// and both are ordered.
class Harness {
 public:
  struct Record {
    std::string key;
    std::string rest;
  };
  using Rows = std::map<std::string, std::shared_ptr<const Record>>;

  // The source is named "test.lua". Accounts 1 and 2 start with 100 and 50.
  explicit Harness(const std::string& source);

  // `keys`, then `run`. The result, or "CODE: reason", or "unready".
  std::string call(const std::string& procedure, Values args = {});

  [[nodiscard]] const std::vector<ProcedureDefinition>& procedures() const { return procedures_; }
  [[nodiscard]] std::string dump() const;

  Rows rows;
  std::int64_t reads_left = most;  // The read that finds it zero is `timed_out`, and no other.
  int open_scans = 0;
  std::string declared;  // By the last call.
  std::string accessed;  // The names of the methods of `tx` that the last call reached, in order.

 private:
  Catalog catalog_;
  std::vector<ProcedureDefinition> procedures_;
};

// Equal to any text that has `part` in it.
struct Contains {
  explicit Contains(std::string text) : part(std::move(text)) {}

  friend bool operator==(const std::string& text, const Contains& wanted) {
    return text.find(wanted.part) != std::string::npos;
  }
  friend std::ostream& operator<<(std::ostream& out, const Contains& wanted) {
    return out << "..." << wanted.part << "...";
  }

  std::string part;
};

// A procedure on one line, with the parameters `a` and `b` of any type.
[[nodiscard]] std::string define(const std::string& name, const std::string& body);

// Likewise, but read-only, and with `a` alone.
[[nodiscard]] std::string reader(const std::string& name, const std::string& body);

// The outcome of one call of `body`. `prelude` goes before it, on the same line.
[[nodiscard]] std::string run(const std::string& body, const std::string& prelude = "");

// Why the source does not load, or nothing if it does.
[[nodiscard]] std::string load_error(const std::string& source);

}  // namespace bohm::engine::test
