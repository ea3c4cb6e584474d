// Shows rows as aligned tables. A cell is its value in JSON, so null, "null" and "" all differ.
#pragma once

#include <cstddef>
#include <span>
#include <string>
#include <vector>

#include "client/value.h"

namespace bohm::cli {

inline constexpr std::size_t max_cell_width = 48;  // In a terminal's columns. The rest is cut.
inline constexpr std::size_t max_grid_columns = 256;

// A table that is written piece by piece.
class Grid {
 public:
  explicit Grid(std::span<const std::string> columns);

  // The lines of more rows. They have a heading if they are the first, or need wider columns.
  [[nodiscard]] std::string add(std::span<const client::List> rows);

  [[nodiscard]] bool has_cut_a_value() const { return has_cut_a_value_; }

  // As in "3 rows".
  [[nodiscard]] std::string count() const;

 private:
  struct Cell {
    std::string text;
    std::size_t width = 0;
    bool is_number = false;
    bool is_cut = false;
  };

  [[nodiscard]] static Cell fit(std::string text, bool is_number);
  void append_line(std::string& out, std::span<const Cell> cells) const;

  std::vector<Cell> heading_;
  std::vector<std::size_t> widths_;
  std::size_t rows_ = 0;
  bool has_cut_a_value_ = false;
};

// A table for a row or a list of rows, and a line of JSON for anything else. A lone row that a
// table would cut is shown whole, field by field.
[[nodiscard]] std::string show_result(const client::Value& result);

}  // namespace bohm::cli
