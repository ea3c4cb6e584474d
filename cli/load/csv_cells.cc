#include "cli/load/csv_cells.h"

#include <fmt/core.h>
#include <strings.h>

#include <array>
#include <charconv>

#include "cli/load/escapes.h"
#include "cli/load/numbers.h"
#include "engine/base/text.h"

namespace bohm::cli::load {
namespace {

using engine::Type;

[[noreturn]] void refuse_cell(std::string_view cell, Type type, std::string_view detail = {}) {
  require_utf8(cell);
  throw BadRow(fmt::format("it takes {}, not {}{}", name(type), engine::quote(cell), detail));
}

template <class Number>
bool parse_all(std::string_view text, Number& number) {
  const auto [end, error] = std::from_chars(text.begin(), text.end(), number);
  return error == std::errc() && end == text.end();
}

bool read_bool(std::string_view cell) {
  static constexpr auto words =
      std::to_array<std::string_view>({"false", "true", "0", "1", "no", "yes", "f", "t", "n", "y"});
  for (std::size_t at = 0; at < words.size(); ++at) {
    const std::string_view word = words.at(at);
    if (word.size() == cell.size() && ::strncasecmp(word.data(), cell.data(), word.size()) == 0) {
      return at % 2 == 1;
    }
  }
  refuse_cell(cell, Type::boolean, "; write true or false");
}

}  // namespace

engine::Value CsvCells::read(std::uint64_t line, const Field& field, const engine::Column& column) {
  line_ = line;
  const Type type = column.type();
  if (type < Type::string) {
    const std::string_view cell = trim(field.text);
    if (cell.empty()) return {};
    if (std::int64_t whole = 0; type == Type::int64 && parse_all(cell, whole)) return whole;
    return type == Type::boolean ? read_bool(cell) : read_number(cell, type);
  }
  // Most programs write the empty string as nothing, so it is that where it can be nothing else.
  if (field.text.empty() && (column.in_key() || !is_required(column))) {
    if (!field.quoted || options_.quotes_everything) return {};
    has_empty_string_ = true;
  }
  require_utf8(field.text);
  const std::string_view text = read_text(field.text);
  if (type == Type::string) return text;
  std::optional<std::string> bytes = engine::decode_base64(trim(text));
  if (!bytes) refuse_cell(text, type, ", which is not base64");
  return engine::Value::bytes(rows_.keep(std::move(*bytes)));
}

void CsvCells::witness(Witness& first, std::string_view cell) const {
  if (first.empty()) first = fmt::format("{} on line {}", engine::quote(cell), line_);
}

std::string_view CsvCells::read_text(std::string_view cell) {
  if (options_.raw) return cell;
  if (looks_like_formula(cell)) witness(unescaped_, cell);
  if (!may_be_escaped(cell)) return cell;
  const std::string_view text = rows_.keep(unescape_cell(cell));
  if (text != cell) witness(escaped_, cell);
  return text;
}

engine::Value CsvCells::read_number(std::string_view cell, Type type) {
  const std::optional<std::string> plain =
      options_.decimal != '\0' ? plain_number(cell, options_.decimal) : settle_mark(cell, type);
  if (!plain) refuse_cell(cell, type);
  if (type == Type::float64) {
    double number = 0;
    if (!parse_all(*plain, number)) refuse_cell(cell, type, ", which is out of its range");
    return number;
  }
  if (plain->find('e') != std::string::npos) {
    refuse_cell(cell, type,
                ": a spreadsheet drops digits to write that; format the column as text or as a "
                "number with no decimals, and export it again");
  }
  const std::size_t point = std::min(plain->find('.'), plain->size());
  if (plain->find_first_not_of('0', point + 1) != std::string::npos) {
    refuse_cell(cell, type, ", which is not a whole number");
  }
  std::int64_t whole = 0;
  if (!parse_all(std::string_view(*plain).substr(0, point), whole)) {
    refuse_cell(cell, type, ", which is out of its range");
  }
  return whole;
}

std::optional<std::string> CsvCells::settle_mark(std::string_view cell, Type type) {
  std::optional<std::string> by_point = plain_number(cell, '.');
  std::optional<std::string> by_comma = plain_number(cell, ',');
  if (by_point == by_comma) return by_point;
  if (!by_point || !by_comma) {
    witness(by_point ? needs_point_ : needs_comma_, cell);
    return by_point ? by_point : by_comma;
  }
  const bool has_point = cell.find('.') != std::string_view::npos;
  // Between commas, 1.234 is how every program writes a fraction.
  const bool is_usual = delimiter_ == ',' && type == Type::float64 && has_point;
  witness(is_usual ? needs_point_ : needs_either_, cell);

  // The reading that fits the column, since the rest of the row may show the mark.
  const bool assumes_comma = type == Type::int64 && has_point;
  (assumes_comma ? has_assumed_comma_ : has_assumed_point_) = true;
  return assumes_comma ? by_comma : by_point;
}

void CsvCells::conclude_mark(Findings& found) const {
  const char* const advice = "give --decimal point or --decimal comma";
  if (!needs_point_.empty() && !needs_comma_.empty()) {
    throw Unreadable(fmt::format("{} needs a decimal point, but {} needs a decimal comma; {}",
                                 needs_point_, needs_comma_, advice));
  }
  if (!needs_comma_.empty()) {
    found.options.decimal = ',';
    if (has_assumed_point_) found.must_read_again = true;
    found.notes.push_back("decimal commas, as " + needs_comma_ + " shows");
  } else if (!needs_either_.empty()) {
    if (needs_point_.empty()) {
      throw Unreadable(fmt::format(
          "{} is ambiguous: its mark may set off thousands or decimals, and no other number shows "
          "which; {}",
          needs_either_, advice));
    }
    found.options.decimal = '.';
    if (has_assumed_comma_) found.must_read_again = true;
    found.notes.push_back("decimal points, as " + needs_point_ + " shows");
  }
}

void CsvCells::conclude(Findings& found) const {
  conclude_mark(found);
  if (escaped_.empty()) return;
  if (!unescaped_.empty()) {
    throw Unreadable(fmt::format(
        "{} looks escaped by `bohm dump`, but {} is not; give --raw to load all text as it stands, "
        "or put a ' before each text that starts with = + - or @",
        escaped_, unescaped_));
  }
  found.notes.push_back(
      fmt::format("the escapes of `bohm dump` are undone, as in {} (--raw keeps them)", escaped_));
}

}  // namespace bohm::cli::load
