#include "cli/load/escapes.h"

#include <kj/encoding.h>

#include <algorithm>
#include <charconv>
#include <cstdint>

#include "json/writer.h"

namespace bohm::cli::load {
namespace {

constexpr std::string_view spelled_backslash = "\\u005c";

bool needs_apostrophe(std::string_view text) {
  return looks_like_formula(text.substr(std::min(text.find_first_not_of('\''), text.size())));
}

// The character that the start of `text` spells out. Empty unless escape_cell() writes it so.
std::string spelled_at(std::string_view text) {
  if (!text.starts_with("\\u")) return {};
  text = text.substr(0, spelled_backslash.size());
  if (text == spelled_backslash) return "\\";
  std::uint16_t code = 0;
  std::from_chars(text.begin() + 2, text.end(), code, 16);
  const char16_t unit = code;
  const auto decoded = kj::decodeUtf16(kj::arrayPtr(&unit, 1));
  const std::string character(decoded.begin(), decoded.end());
  return json::escape_controls(character) == text ? character : "";
}

}  // namespace

bool looks_like_formula(std::string_view text) {
  if (text.starts_with('\t') || text.starts_with('\r')) return true;
  for (; !text.empty(); text.remove_prefix(1)) {
    const char c = text[0];
    if (c == ' ' || c == '\t' || c == '\r' || c == '\n') continue;
    if (c != '\xEF') return c == '=' || c == '+' || c == '-' || c == '@';
    // In East Asian locales, the full-width forms count too.
    return text.starts_with("\uFF1D") || text.starts_with("\uFF0B") || text.starts_with("\uFF0D") ||
           text.starts_with("\uFF20");
  }
  return false;
}

std::string escape_cell(std::string_view text, std::string_view kept) {
  std::string cell = needs_apostrophe(text) ? "'" : "";
  for (; !text.empty(); text.remove_prefix(1)) {
    cell += text[0] != '\\' || spelled_at(text).empty() ? text.substr(0, 1) : spelled_backslash;
  }
  return json::escape_controls(cell, kept);
}

std::string unescape_cell(std::string_view cell) {
  std::string text;
  while (!cell.empty()) {
    const std::string spelled = spelled_at(cell);
    text += spelled.empty() ? cell.substr(0, 1) : spelled;
    cell.remove_prefix(spelled.empty() ? 1 : spelled_backslash.size());
  }
  if (text.starts_with('\'') && needs_apostrophe(text)) text.erase(0, 1);
  return text;
}

}  // namespace bohm::cli::load
