// Reads the rows of a table from CSV or JSON Lines. It needs no file and no server.
#pragma once

#include <cstdint>
#include <functional>
#include <stdexcept>
#include <string>
#include <vector>

#include "cli/line_reader.h"
#include "cli/load/options.h"
#include "engine/catalog/table.h"

namespace bohm::cli::load {

inline constexpr std::size_t max_listed_faults = 20;

// No row of the file can be trusted: it is ambiguous, or its header or its quotes are broken.
class Unreadable : public std::runtime_error {
 public:
  using std::runtime_error::runtime_error;
  Unreadable(std::uint64_t line, const std::string& why)
      : std::runtime_error("line " + std::to_string(line) + ": " + why) {}
};

class RowSink {
 public:
  // `row` fits the table, with null for a default, and starts on `line`.
  virtual void take(std::uint64_t line, engine::Values row) = 0;

  // `fault` names a row's line, its column and what is wrong.
  virtual void refuse(const std::string& fault) = 0;

 protected:
  ~RowSink() = default;
};

struct Findings {
  std::vector<std::string> notes;  // What was detected, for people.
  Options options;                 // Those given, and what the file as a whole has shown.
  bool must_read_again = false;    // With them, some rows come out differently.
};

// Throws Unreadable, and what `source` and `sink` throw.
Findings read_rows(ByteSource source, const engine::Table& table, const Options& options,
                   RowSink& sink);

struct Checked {
  Options options;  // With which read_rows() gives the rows that are counted here.
  std::vector<std::string> notes;
  std::uint64_t good_rows = 0;
  std::uint64_t bad_rows = 0;
  std::vector<std::string> faults;  // The first max_listed_faults.
};

// Reads the file through, once or twice: `open` gives it from its start. Throws as read_rows().
[[nodiscard]] Checked check_rows(const std::function<ByteSource()>& open,
                                 const engine::Table& table, const Options& options);

}  // namespace bohm::cli::load
