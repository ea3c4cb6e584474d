// Makes text harmless in a spreadsheet, in a way that can be undone.
#pragma once

#include <string>
#include <string_view>

namespace bohm::cli::load {

// A spreadsheet runs such a cell, quoted or not, and some trim it first.
[[nodiscard]] bool looks_like_formula(std::string_view text);

// Puts an apostrophe before a formula, and spells out the control characters that are not `kept`.
// Text that looks escaped already is escaped once more.
[[nodiscard]] std::string escape_cell(std::string_view text, std::string_view kept);

// False if unescape_cell() is sure to change nothing.
[[nodiscard]] inline bool may_be_escaped(std::string_view cell) {
  return cell.starts_with('\'') || cell.find('\\') != std::string_view::npos;
}

[[nodiscard]] std::string unescape_cell(std::string_view cell);

}  // namespace bohm::cli::load
