#include "cli/shell/grid.h"

#include <fmt/core.h>

#include <algorithm>
#include <cwchar>
#include <optional>

#include "cli/output.h"

namespace bohm::cli {
namespace {

// The names of the fields of all `rows`, in the order first seen. Empty if they make no table.
std::vector<std::string> columns_of(std::span<const client::Value> rows) {
  std::vector<std::string> columns;
  for (const client::Value& row : rows) {
    if (row.kind() != client::Value::Kind::map) return {};
    for (const client::Field& field : row.as_map()) {
      if (std::ranges::find(columns, field.name) != columns.end()) continue;
      if (columns.size() == max_grid_columns) return {};
      columns.push_back(field.name);
    }
  }
  return columns;
}

// A field that the row lacks is null, as it is in Lua.
client::List cells_of(const client::Map& row, std::span<const std::string> columns) {
  client::List cells(columns.size());
  for (const client::Field& field : row) {
    cells[std::ranges::find(columns, field.name) - columns.begin()] = field.value;
  }
  return cells;
}

std::string json_line(const client::Value& value) {
  std::string text;
  append_json(text, value);
  return text + '\n';
}

std::string show_fields(const client::Map& row) {
  std::string text;
  for (const auto& [field, value] : row) {
    const bool has_rows =
        value.kind() == client::Value::Kind::list && !columns_of(value.as_list()).empty();
    text += escape_controls(field);
    text += has_rows ? ":\n" + show_result(value) : ": " + json_line(value);
  }
  return text;
}

}  // namespace

Grid::Grid(std::span<const std::string> columns) {
  for (const std::string& column : columns) {
    widths_.push_back(heading_.emplace_back(fit(escape_controls(column), false)).width);
  }
}

// `text` is UTF-8, as is the locale that the shell sets.
Grid::Cell Grid::fit(std::string text, bool is_number) {
  std::mbstate_t state{};
  std::size_t width = 0;
  std::size_t kept_bytes = 0;  // What leaves room for the mark.
  std::size_t kept_width = 0;
  for (std::size_t at = 0; at < text.size();) {
    wchar_t character = 0;
    const std::size_t bytes = std::mbrtowc(&character, &text[at], text.size() - at, &state);
    at += bytes >= 1 && bytes <= text.size() - at ? bytes : 1;
    const int columns = ::wcwidth(character);
    width += columns < 0 ? 1 : columns;
    if (width > max_cell_width) {
      return {.text = text.substr(0, kept_bytes) + "…", .width = kept_width + 1, .is_cut = true};
    }
    if (width < max_cell_width) {
      kept_bytes = at;
      kept_width = width;
    }
  }
  return {std::move(text), width, is_number};
}

std::string Grid::add(std::span<const client::List> rows) {
  using Kind = client::Value::Kind;
  const std::vector<std::size_t> former_widths = widths_;
  std::vector<std::vector<Cell>> lines(rows.size());
  for (std::size_t row = 0; row < rows.size(); ++row) {
    for (std::size_t at = 0; at < std::min(rows[row].size(), widths_.size()); ++at) {
      const client::Value& value = rows[row][at];
      std::string text;
      append_json(text, value);
      const bool is_number = value.kind() == Kind::int64 || value.kind() == Kind::float64;
      const Cell& cell = lines[row].emplace_back(fit(std::move(text), is_number));
      widths_[at] = std::max(widths_[at], cell.width);
      heading_[at].is_number |= is_number;
      has_cut_a_value_ |= cell.is_cut;
    }
  }

  std::string out;
  if (!rows.empty() && (rows_ == 0 || widths_ != former_widths)) {
    append_line(out, heading_);
    for (const std::size_t width : widths_) out.append(width, '-').append("  ");
    out.erase(out.find_last_not_of(' ') + 1) += '\n';
  }
  for (const std::vector<Cell>& line : lines) append_line(out, line);
  rows_ += rows.size();
  return out;
}

std::string Grid::count() const { return fmt::format("{} row{}", rows_, rows_ == 1 ? "" : "s"); }

void Grid::append_line(std::string& out, std::span<const Cell> cells) const {
  std::size_t owed = 0;  // Spaces are written only once something follows them.
  for (std::size_t at = 0; at < cells.size(); ++at) {
    const std::size_t spare = widths_[at] - cells[at].width;
    out.append(owed + (cells[at].is_number ? spare : 0), ' ').append(cells[at].text);
    owed = 2 + (cells[at].is_number ? 0 : spare);
  }
  out += '\n';
}

std::string show_result(const client::Value& result) {
  const bool is_list = result.kind() == client::Value::Kind::list;
  const auto rows = is_list ? std::span(result.as_list()) : std::span(&result, 1);
  const std::vector<std::string> columns = columns_of(rows);
  if (columns.empty()) return json_line(result);
  Grid grid(columns);
  std::vector<client::List> cells;
  cells.reserve(rows.size());
  for (const client::Value& row : rows) cells.push_back(cells_of(row.as_map(), columns));
  std::string table = grid.add(cells);
  if (is_list) return table + grid.count() + '\n';
  if (grid.has_cut_a_value()) return show_fields(result.as_map());
  return table;
}

}  // namespace bohm::cli
