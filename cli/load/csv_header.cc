#include "cli/load/csv_header.h"

#include <fmt/core.h>

#include <algorithm>
#include <array>

#include "cli/load/csv_record.h"
#include "cli/output.h"
#include "engine/base/text.h"

namespace bohm::cli::load {
namespace {

constexpr std::string_view delimiters = ",;\t|";

// A line, taken for the header.
struct Candidate {
  CsvHeader header;
  std::string fault;

  [[nodiscard]] std::size_t count(const engine::Column* column) const {
    return std::ranges::count(header.headings, column, &CsvHeader::Heading::column);
  }
};

Candidate try_delimiter(const Line& line, char delimiter, const RowBuilder& rows) {
  CsvRecord record;
  record.read(line, delimiter, nullptr);
  Candidate tried{{line.number, delimiter, record.fields().size() > 1}, record.fault()};
  CsvHeader& header = tried.header;
  for (const Field& field : record.fields()) {
    const engine::Column* const column = rows.match(field.text);
    if (!header.headings.empty() && !field.text.starts_with(' ')) header.is_spaced = false;
    header.headings.push_back({column, std::string(field.text), field.quoted});
    header.matches += column != nullptr ? 1 : 0;
  }
  return tried;
}

Candidate try_line(const Line& line, std::string_view choices, const RowBuilder& rows) {
  Candidate best;
  for (const char delimiter : choices) {
    Candidate next = try_delimiter(line, delimiter, rows);
    if (next.header.matches > best.header.matches) best = std::move(next);
  }
  return best;
}

// Why it cannot be the header. Empty if it can.
std::string find_misfit(const Candidate& tried, const Options& options, const RowBuilder& rows) {
  const CsvHeader& header = tried.header;
  const auto in_column = [&](std::size_t at, const std::string& why) {
    return fmt::format("line {}, column {}: {}", header.line, at + 1, why);
  };
  if (!tried.fault.empty()) return in_column(header.headings.size(), tried.fault);
  for (std::size_t at = 0; at < header.headings.size(); ++at) {
    const CsvHeader::Heading& heading = header.headings[at];
    if (heading.column != nullptr && tried.count(heading.column) > 1) {
      return in_column(at, fmt::format("the header names '{}' twice; rename or remove one",
                                       heading.column->name()));
    }
    if (heading.column == nullptr && !heading.is_blank() && !options.ignore_extra) {
      return in_column(at, rows.explain_extra(heading.text));
    }
  }
  for (const engine::Column& column : rows.table().columns()) {
    if (tried.count(&column) != 0 || !is_required(column)) continue;
    return fmt::format("line {}: the header lacks '{}', which every row of '{}' needs", header.line,
                       column.name(), rows.table().name());
  }
  return {};
}

// Joins the lines of a header whose cells are wrapped. A title may have a stray quote, so the
// lines are tried one by one as well.
class Unwrapper {
 public:
  // If `line` closes a quote that an earlier one opened, all those lines as one.
  std::optional<Line> add(const Line& line) {
    const bool was_open = is_open_ && text_.size() + line.text.size() < max_line_bytes;
    is_open_ = was_open != (std::ranges::count(line.text, '"') % 2 == 1);
    if (!was_open) {
      number_ = line.number;
      text_ = line.text;
      return std::nullopt;
    }
    text_.append(" ").append(line.text);
    if (is_open_) return std::nullopt;
    return Line{number_, text_};
  }

 private:
  std::uint64_t number_ = 0;
  std::string text_;
  bool is_open_ = false;
};

// Excel's `sep=;`, which it may have saved again with quotes or with empty cells behind.
std::optional<char> declared_delimiter(std::string_view text) {
  if (text.starts_with('"')) text.remove_prefix(1);
  if (text.size() < 5 || !(text.starts_with("sep=") || text.starts_with("SEP="))) return {};
  if (text.find_first_not_of(",;\t|\" ", 5) != std::string_view::npos) return {};
  return text[4];
}

Candidate find_header(LineReader& lines, const Line& first, const Options& options,
                      const RowBuilder& rows) {
  const std::optional<char> declared = declared_delimiter(first.text);
  const std::string choices = declared ? std::string(1, *declared) : std::string(delimiters);
  std::string misfit = fmt::format(
      "line {}: {} is no header, and none follows; add a line that names columns of '{}': {}",
      first.number, engine::quote(first.text), rows.table().name(),
      join(rows.table().columns(), [](const auto& each) { return each.name(); }));
  Unwrapper unwrapper;
  std::size_t most_matches = 0;
  for (std::optional<Line> line = first; line && line->number <= first.number + max_title_lines;
       line = lines.next()) {
    Candidate best = try_line(*line, choices, rows);
    // A header with a mistake must not be passed over for a row that happens to hold a name.
    std::size_t least_matches = most_matches + 1;
    if (const std::optional<Line> joined = unwrapper.add(*line)) {
      Candidate whole = try_line(*joined, choices, rows);
      const std::size_t matches = whole.header.matches;
      if (matches != 0 && matches >= best.header.matches && whole.fault.empty()) {
        best = std::move(whole);
        least_matches = most_matches;
      }
    }
    if (best.header.matches < least_matches) continue;
    most_matches = best.header.matches;
    misfit = find_misfit(best, options, rows);
    if (!misfit.empty()) continue;
    if (best.header.line > first.number + (declared ? 1 : 0)) {
      best.header.notes.push_back(
          fmt::format("the header is on line {}; what is above it is left out", best.header.line));
    }
    return best;
  }
  throw Unreadable(misfit);
}

std::string describe_delimiter(const CsvHeader& header) {
  constexpr std::array names{"commas", "semicolons", "tabs", "bars"};
  const std::size_t at = delimiters.find(header.delimiter);
  return at < names.size() ? names.at(at) : engine::quote({&header.delimiter, 1});
}

}  // namespace

CsvHeader read_header(LineReader& lines, const Line& first, const Options& options,
                      const RowBuilder& rows) {
  Candidate found = find_header(lines, first, options, rows);
  CsvHeader& header = found.header;
  header.notes.insert(header.notes.begin(), "CSV with " + describe_delimiter(header));
  for (const CsvHeader::Heading& heading : header.headings) {
    if (heading.column != nullptr || heading.is_blank()) continue;
    header.notes.push_back(fmt::format("column {} is left out", engine::quote(heading.text)));
  }
  for (const engine::Column& column : rows.table().columns()) {
    if (found.count(&column) != 0) continue;
    header.notes.push_back(fmt::format("there is no column '{}', so every row gets {}",
                                       column.name(), to_string(column.default_value())));
  }
  return header;
}

std::size_t count_names(const Line& line, const RowBuilder& rows) {
  return try_line(line, delimiters, rows).header.matches;
}

}  // namespace bohm::cli::load
