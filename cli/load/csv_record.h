// Splits the lines of a CSV file into fields, as RFC 4180 has it.
#pragma once

#include <span>
#include <string>
#include <string_view>
#include <vector>

#include "cli/line_reader.h"

namespace bohm::cli::load {

inline constexpr std::size_t max_fields = 16384;  // As many as a spreadsheet has.

struct Field {
  std::string_view text;
  bool quoted = false;
};

// Spaces around a field's quotes are left out, and a quote inside a bare field is text.
class CsvRecord {
 public:
  // Reads the record that starts with `line`. Its quotes may go on into `more`, unless that is
  // null. Throws Unreadable if there is no telling where in `more` the next record starts.
  void read(const Line& line, char delimiter, LineReader* more);

  // They last until the next line is read.
  [[nodiscard]] std::span<Field> fields() { return fields_; }

  // Why the fields end before the record does. Empty if they do not.
  [[nodiscard]] const std::string& fault() const { return fault_; }

 private:
  void split_quoted(const Line& line, char delimiter, LineReader* more);
  void read_quoted(std::string_view& rest, LineReader* more);
  [[nodiscard]] bool add(const Field& field);

  std::vector<Field> fields_;
  std::string fault_;
  std::string unquoted_;           // The fields end to end, if any has quotes.
  std::vector<std::size_t> ends_;  // Theirs in `unquoted_`.
  std::uint64_t last_line_ = 0;
};

}  // namespace bohm::cli::load
