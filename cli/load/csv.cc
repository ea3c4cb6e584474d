// Rows from CSV.
#include <fmt/core.h>

#include <algorithm>

#include "cli/load/csv_cells.h"
#include "cli/load/csv_header.h"
#include "cli/load/formats.h"
#include "cli/load/numbers.h"
#include "engine/base/text.h"

namespace bohm::cli::load {
namespace {

bool is_blank(const Field& field) { return trim(field.text).empty(); }

class CsvRows {
 public:
  CsvRows(const CsvHeader& header, const Options& options, RowBuilder& rows)
      : header_(header), options_(options), rows_(rows), cells_(options, header.delimiter, rows) {
    for (std::size_t at = 0; at < header.headings.size(); ++at) {
      const CsvHeader::Heading& heading = header.headings[at];
      if (heading.is_blank()) continue;
      named_width_ = at + 1;
      if (!heading.quoted) is_all_quoted_ = false;
      const engine::Column* const column = heading.column;
      if (column != nullptr && column->in_key() && column->type() < engine::Type::string) {
        has_blank_keys_ = false;
      }
    }
    if (is_all_quoted_) has_blank_keys_ = false;
  }

  void read(LineReader& lines) {
    while (const std::optional<Line> line = lines.next()) {
      if (line->number <= header_.line + max_title_lines) doubt_header(*line);
      record_.read(*line, header_.delimiter, &lines);
      if (!is_empty_row()) rows_.build(line->number, [&] { fill(line->number); });
    }
  }

  void conclude(Findings& found) const {
    if (has_dropped_spaces_) found.notes.emplace_back("the space after each delimiter is left out");
    if (first_width_ > header_.headings.size() && has_exact_row_) {
      found.options.has_exact_rows = found.must_read_again = true;
    }
    if (is_all_quoted_ && cells_.has_empty_string() && !options_.raw) {
      found.options.quotes_everything = found.must_read_again = true;
      found.notes.emplace_back(
          R"(every field has quotes, so "" is an empty field (with --raw, the empty string))");
    }
    cells_.conclude(found);
  }

 private:
  // A title can pass for a header, and the real one for a row of text.
  void doubt_header(const Line& line) const {
    if (count_names(line, rows_) <= header_.matches) return;
    throw Unreadable(line.number,
                     fmt::format("it reads as the header, but so does line {}; remove one of them",
                                 header_.line));
  }

  [[nodiscard]] bool is_empty_row() {
    return record_.fault().empty() &&
           std::ranges::all_of(record_.fields(), [&](const Field& field) {
             return is_blank(field) && !(field.quoted && has_blank_keys_);
           });
  }

  // As where files were joined. Quotes tell a row of the same words from it.
  void refuse_header(std::span<const Field> fields) const {
    if (fields[0].quoted != header_.headings[0].quoted ||
        !std::ranges::equal(fields, header_.headings, {}, &Field::text,
                            &CsvHeader::Heading::text)) {
      return;
    }
    throw BadRow(
        fmt::format("it repeats the header; if it is a row, write its first field {} quotes",
                    fields[0].quoted ? "without" : "in"));
  }

  void fill(std::uint64_t line) {
    const std::span<Field> fields = record_.fields();
    if (!record_.fault().empty()) {
      turn_to(fields.size());
      throw BadRow(record_.fault());
    }
    refuse_header(fields);
    check_width(fields);
    is_all_quoted_ =
        is_all_quoted_ && std::ranges::all_of(fields.first(named_width_), &Field::quoted);
    if (header_.is_spaced) drop_spaces(fields.subspan(1));
    for (std::size_t at = 0; at < std::min(fields.size(), header_.headings.size()); ++at) {
      if (const engine::Column* const column = turn_to(at)) {
        rows_.set(cells_.read(line, fields[at], *column));
      } else if (!options_.ignore_extra && !is_blank(fields[at])) {
        throw BadRow(fmt::format("{} has no heading (--ignore-extra leaves such columns out)",
                                 engine::quote(fields[at].text)));
      }
    }
  }

  const engine::Column* turn_to(std::size_t at) {
    const auto* const column = at < header_.headings.size() ? header_.headings[at].column : nullptr;
    rows_.turn_to(column, at + 1);
    return column;
  }

  // A delimiter too many shifts the cells behind it. So blank ones at the end pass only where the
  // header has them too, or every row.
  void check_width(std::span<const Field> fields) {
    const std::size_t width = header_.headings.size();
    if (first_width_ == 0) first_width_ = fields.size();
    if (fields.size() >= named_width_ && fields.size() <= width) {
      has_exact_row_ = true;
      return;
    }
    const bool is_long = fields.size() > width;
    if (is_long && fields.size() == first_width_ && !options_.has_exact_rows &&
        std::ranges::all_of(fields.subspan(width), is_blank)) {
      return;
    }
    turn_to(std::min(fields.size(), width));
    throw BadRow(fmt::format("the header has {} fields, and this row has {}{}", width,
                             fields.size(),
                             is_long ? "; a value that holds the delimiter needs quotes" : ""));
  }

  void drop_spaces(std::span<Field> fields) {
    const auto is_spaced = [](const Field& field) {
      return field.quoted || field.text.empty() || field.text.starts_with(' ');
    };
    if (!std::ranges::all_of(fields, is_spaced)) return;
    for (Field& field : fields) {
      if (field.quoted || field.text.empty()) continue;
      field.text.remove_prefix(1);
      has_dropped_spaces_ = true;
    }
  }

  const CsvHeader& header_;
  const Options& options_;
  RowBuilder& rows_;
  CsvCells cells_;
  CsvRecord record_;
  std::size_t named_width_ = 0;
  std::size_t first_width_ = 0;
  bool has_exact_row_ = false;
  bool is_all_quoted_ = true;   // The header, and the rows so far.
  bool has_blank_keys_ = true;  // Blank text in quotes is a key like any other.
  bool has_dropped_spaces_ = false;
};

}  // namespace

Findings read_csv(LineReader& lines, const Line& first, const Options& options, RowBuilder& rows) {
  const CsvHeader header = read_header(lines, first, options, rows);
  CsvRows csv(header, options, rows);
  csv.read(lines);
  Findings found{header.notes, options};
  csv.conclude(found);
  return found;
}

}  // namespace bohm::cli::load
