#include "cli/load/csv_record.h"

#include <fmt/core.h>

#include <algorithm>

#include "cli/load/rows.h"

namespace bohm::cli::load {
namespace {

std::string_view after_spaces(std::string_view text) {
  return text.substr(std::min(text.find_first_not_of(' '), text.size()));
}

}  // namespace

void CsvRecord::read(const Line& line, char delimiter, LineReader* more) {
  if (line.too_long) {
    throw Unreadable(line.number, fmt::format("it is longer than {} MiB", max_line_bytes >> 20U));
  }
  fields_.clear();
  fault_.clear();
  if (line.text.find('"') != std::string_view::npos) return split_quoted(line, delimiter, more);
  const char* start = line.text.data();
  for (const char& c : line.text) {
    if (c != delimiter) continue;
    if (!add({{start, &c}})) return;
    start = &c + 1;
  }
  std::ignore = add({{start, line.text.data() + line.text.size()}});
}

inline bool CsvRecord::add(const Field& field) {
  if (fields_.size() == max_fields) {
    fault_ = fmt::format("a row has at most {} fields", max_fields);
    return false;
  }
  fields_.push_back(field);
  return true;
}

void CsvRecord::split_quoted(const Line& line, char delimiter, LineReader* more) {
  unquoted_.clear();
  ends_.clear();
  last_line_ = line.number;
  for (std::string_view rest = line.text;; rest.remove_prefix(1)) {
    const bool quoted = after_spaces(rest).starts_with('"');
    if (quoted) {
      rest = after_spaces(rest).substr(1);
      read_quoted(rest, more);
      rest = after_spaces(rest);
      if (!rest.empty() && rest[0] != delimiter) {
        fault_ = R"(text follows its closing quote; a quote within quotes is written "")";
      }
    } else {
      const std::string_view bare = rest.substr(0, rest.find(delimiter));
      unquoted_ += bare;
      rest.remove_prefix(bare.size());
    }
    if (!fault_.empty() || !add({.quoted = quoted})) break;
    ends_.push_back(unquoted_.size());
    if (rest.empty()) break;
  }
  if (!fault_.empty() && last_line_ != line.number) {
    throw Unreadable(fmt::format("line {}, column {}: a quote runs on to line {}, where {}",
                                 line.number, fields_.size() + 1, last_line_, fault_));
  }
  for (std::size_t at = 0, start = 0; at < fields_.size(); start = ends_[at++]) {
    fields_[at].text = std::string_view(unquoted_).substr(start, ends_[at] - start);
  }
}

// Takes `rest` from just after an opening quote to just after the closing one.
void CsvRecord::read_quoted(std::string_view& rest, LineReader* more) {
  const std::uint64_t opened = last_line_;
  for (;;) {
    const std::size_t quote = rest.find('"');
    unquoted_ += rest.substr(0, quote);
    if (quote != std::string_view::npos) {
      rest.remove_prefix(quote + 1);
      if (!rest.starts_with('"')) return;
      unquoted_ += '"';
      rest.remove_prefix(1);
      continue;
    }
    rest = {};
    if (more == nullptr) {
      fault_ = "its quote is not closed";
      return;
    }
    const std::optional<Line> next = more->next();
    if (!next || next->too_long || unquoted_.size() > max_line_bytes) {
      throw Unreadable(
          fmt::format("line {}, column {}: its quote is not closed{}", opened, fields_.size() + 1,
                      next ? fmt::format(" within {} MiB", max_line_bytes >> 20U) : ""));
    }
    unquoted_ += next->gap;
    rest = next->text;
    last_line_ = next->number;
  }
}

}  // namespace bohm::cli::load
