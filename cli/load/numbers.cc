#include "cli/load/numbers.h"

#include <algorithm>
#include <array>

namespace bohm::cli::load {
namespace {

constexpr auto spaces = std::to_array<std::string_view>({" ", "\t", "\u00A0", "\u202F", "\u2009"});

bool take_prefix(std::string_view& text, std::string_view prefix) {
  if (!text.starts_with(prefix)) return false;
  text.remove_prefix(prefix.size());
  return true;
}

// Moves them to `plain`, and returns their count.
std::size_t take_digits(std::string_view& text, std::string& plain) {
  const auto is_digit = [](char c) { return c >= '0' && c <= '9'; };
  const std::size_t count = std::ranges::find_if_not(text, is_digit) - text.begin();
  plain += text.substr(0, count);
  text.remove_prefix(count);
  return count;
}

void take_sign(std::string_view& text, std::string& plain) {
  if (take_prefix(text, "-") || take_prefix(text, "\u2212")) {
    plain += '-';
  } else {
    take_prefix(text, "+");
  }
}

// The groups after the first have three digits, or in India two before the last three.
bool take_groups(std::string_view& text, char mark, std::string& plain) {
  const auto separators = std::to_array<std::string_view>(
      {mark == '.' ? "," : ".", " ", "\u00A0", "\u202F", "\u2009", "'", "\u2019"});
  for (const std::string_view separator : separators) {
    if (!text.starts_with(separator)) continue;
    std::size_t digits = 0;
    while (take_prefix(text, separator)) {
      digits = take_digits(text, plain);
      if (digits != 3 && (digits != 2 || separator != ",")) return false;
    }
    return digits == 3;
  }
  return true;
}

}  // namespace

std::string_view trim(std::string_view text) {
  const auto is_plain = [](char c) { return c > ' ' && c < '\x7F'; };
  for (std::size_t before = 0; !text.empty() && before != text.size();) {
    if (is_plain(text.front()) && is_plain(text.back())) break;
    before = text.size();
    for (const std::string_view space : spaces) {
      take_prefix(text, space);
      if (text.ends_with(space)) text.remove_suffix(space.size());
    }
  }
  return text;
}

std::optional<std::string> plain_number(std::string_view text, char mark) {
  std::string plain;
  take_sign(text, plain);
  const bool has_leading_zero = text.starts_with('0');
  std::size_t digits = take_digits(text, plain);
  if (digits >= 1 && digits <= 3 && !has_leading_zero && !take_groups(text, mark, plain)) {
    return std::nullopt;
  }
  if (take_prefix(text, {&mark, 1})) digits += take_digits(text, plain += '.');
  if (take_prefix(text, "e") || take_prefix(text, "E")) {
    take_sign(text, plain += 'e');
    if (take_digits(text, plain) == 0) return std::nullopt;
  }
  if (digits == 0 || !text.empty()) return std::nullopt;
  return plain;
}

}  // namespace bohm::cli::load
