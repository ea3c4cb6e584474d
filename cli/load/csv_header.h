// Finds the header of a CSV file, and with it the delimiter.
#pragma once

#include <string>
#include <vector>

#include "cli/load/numbers.h"
#include "cli/load/row_builder.h"

namespace bohm::cli::load {

inline constexpr std::uint64_t max_title_lines = 100;

struct CsvHeader {
  struct Heading {
    const engine::Column* column = nullptr;
    std::string text;
    bool quoted = false;

    [[nodiscard]] bool is_blank() const { return trim(text).empty(); }
  };

  std::uint64_t line = 0;
  char delimiter = ',';
  bool is_spaced = false;  // A space follows each delimiter.
  std::vector<Heading> headings;
  std::size_t matches = 0;  // How many of them name a column.
  std::vector<std::string> notes;
};

// The header is the first line whose names fit the table. `lines` is left just after it. Throws
// Unreadable.
[[nodiscard]] CsvHeader read_header(LineReader& lines, const Line& first, const Options& options,
                                    const RowBuilder& rows);

// How many fields of `line` name columns, with the delimiter that suits it best.
[[nodiscard]] std::size_t count_names(const Line& line, const RowBuilder& rows);

}  // namespace bohm::cli::load
