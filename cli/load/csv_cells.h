// Gives the text of CSV fields the types of their columns.
//
// Two things show only in a file as a whole: its decimal mark, and whether `dump` has escaped its
// text. A cell is read in the likelier way, and conclude() says whether that was right.
#pragma once

#include <optional>
#include <string>

#include "cli/load/csv_record.h"
#include "cli/load/row_builder.h"

namespace bohm::cli::load {

class CsvCells {
 public:
  CsvCells(const Options& options, char delimiter, RowBuilder& rows)
      : options_(options), delimiter_(delimiter), rows_(rows) {}

  // Null for the column's default. Throws BadRow.
  [[nodiscard]] engine::Value read(std::uint64_t line, const Field& field,
                                   const engine::Column& column);

  // Whether a cell was read as the empty string only because of its quotes.
  [[nodiscard]] bool has_empty_string() const { return has_empty_string_; }

  // After the last cell. Throws Unreadable if the file is ambiguous.
  void conclude(Findings& found) const;

 private:
  // The first cell of some sort, as in "'1,5' on line 7". Empty until there is one.
  using Witness = std::string;

  void witness(Witness& first, std::string_view cell) const;
  [[nodiscard]] std::string_view read_text(std::string_view cell);
  [[nodiscard]] engine::Value read_number(std::string_view cell, engine::Type type);
  [[nodiscard]] std::optional<std::string> settle_mark(std::string_view cell, engine::Type type);
  void conclude_mark(Findings& found) const;

  const Options& options_;
  char delimiter_;
  RowBuilder& rows_;
  std::uint64_t line_ = 0;
  Witness needs_point_;
  Witness needs_comma_;
  Witness needs_either_;
  bool has_assumed_point_ = false;
  bool has_assumed_comma_ = false;
  bool has_empty_string_ = false;
  Witness escaped_;
  Witness unescaped_;
};

}  // namespace bohm::cli::load
