#include "config/setting.h"

#include <fmt/core.h>

#include <algorithm>
#include <array>
#include <charconv>
#include <cmath>
#include <map>

#include "config/limits.h"
#include "config/text_file.h"
#include "engine/base/text.h"

namespace bohm::config {
namespace {

using Kind = YamlNode::Kind;

bool contains(Words words, std::string_view word) {
  return std::ranges::find(words, word) != words.end();
}

// "a, b or c".
std::string alternatives(Words words) {
  std::string text;
  for (const std::string_view& word : words) {
    if (!text.empty()) text += &word == words.end() - 1 ? " or " : ", ";
    text += word;
  }
  return text;
}

std::string describe(const YamlNode& node) {
  if (node.kind == Kind::scalar) return engine::quote(node.text);
  if (node.kind == Kind::null) return "nothing";
  return node.kind == Kind::list ? "a list" : "a map";
}

bool is_path(const YamlNode& node) {
  return node.kind == Kind::scalar && node.text.size() <= max_file_name_bytes &&
         printable(node.text) == node.text;
}

// Decimal only. A leading zero is refused, since YAML 1.1 reads 010 as 8 and YAML 1.2 as 10.
template <class Number>
std::optional<Number> parse_decimal(std::string_view text) {
  const auto digit_at = [&](std::size_t at) {
    return at < text.size() && text[at] >= '0' && text[at] <= '9';
  };
  if (text.starts_with('+') && !text.starts_with("+-")) text.remove_prefix(1);
  const std::size_t first = text.starts_with('-') ? 1 : 0;
  if (digit_at(first + 1) && text[first] == '0') return std::nullopt;

  Number number{};
  const char* const end = text.data() + text.size();
  const auto [stop, error] = std::from_chars(text.data(), end, number);
  if (error != std::errc() || stop != end) return std::nullopt;
  return number;
}

}  // namespace

Setting::Setting(const Setting& parent, const YamlNode& node, std::size_t line)
    : file_(parent.file_), node_(&node), line_(line), name_(parent.name_) {}

const std::string& Setting::text() const {
  if (node_->kind != Kind::scalar) mismatch("text");
  return node_->text;
}

const std::string& Setting::one_of(Words words) const {
  if (node_->kind != Kind::scalar) mismatch(alternatives(words));
  if (!contains(words, node_->text)) {
    mismatch(alternatives(words), engine::suggest(node_->text, words));
  }
  return node_->text;
}

bool Setting::boolean() const {
  const std::string_view word = unquoted("true or false");
  if (contains({"true", "True", "TRUE"}, word)) return true;
  if (contains({"false", "False", "FALSE"}, word)) return false;
  mismatch("true or false", engine::suggest(word, Words{"true", "false"}));
}

std::int64_t Setting::integer(std::int64_t low, std::int64_t high) const {
  const std::string expected =
      low == high ? std::to_string(low) : fmt::format("a whole number from {} to {}", low, high);
  const std::optional<std::int64_t> value = parse_decimal<std::int64_t>(unquoted(expected));
  if (!value) mismatch(expected + " in plain decimal");
  if (*value < low || *value > high) mismatch(expected);
  return *value;
}

double Setting::number() const {
  constexpr std::string_view expected = "a finite number, such as 2.5 or 1e-3";
  const std::string_view written = unquoted(expected);
  const std::optional<double> value = parse_decimal<double>(written);
  if (!value || !std::isfinite(*value)) mismatch(expected);

  // As in a call's arguments, a whole number is taken only where it is kept exactly.
  if (const std::optional<std::int64_t> whole = parse_decimal<std::int64_t>(written)) {
    if (*value >= 0x1p63 || static_cast<std::int64_t>(*value) != *whole) {
      fail(fmt::format("a float64 would round {}", *whole));
    }
  }
  return *value;
}

std::chrono::microseconds Setting::duration() const {
  constexpr std::int64_t second = 1'000'000;
  static constexpr auto units = std::to_array<Unit>({{"ms", second / 1000},
                                                     {"s", second},
                                                     {"m", 60 * second},
                                                     {"h", 3600 * second},
                                                     {"d", 86400 * second}});
  if (node_->text == "forever") return std::chrono::microseconds::max();
  return std::chrono::microseconds(quantity(units, "forever, or a duration such as 90s"));
}

std::size_t Setting::size_bytes() const {
  static constexpr auto units = std::to_array<Unit>(
      {{"KiB", 1LL << 10U}, {"MiB", 1LL << 20U}, {"GiB", 1LL << 30U}, {"TiB", 1LL << 40U}});
  return quantity(units, "a size such as 8GiB");
}

std::int64_t Setting::quantity(std::span<const Unit> units, std::string_view expected) const {
  if (node_->kind != Kind::scalar) mismatch(expected);
  const std::string_view written = node_->text;
  const std::string_view digits = written.substr(0, written.find_first_not_of("0123456789."));
  const std::optional<double> count = parse_decimal<double>(digits);
  if (!count) mismatch(expected);

  std::string_view name = written.substr(digits.size());
  if (name.starts_with(' ')) name.remove_prefix(1);
  const auto unit = std::ranges::find(units, name, &Unit::name);
  if (unit == units.end()) {
    std::string hint = "; write one number and then one of these units:";
    for (const Unit& known : units) hint += fmt::format(" {}", known.name);
    mismatch(expected, hint);
  }
  // Far enough below the largest int64 that a time or a size can be added to it.
  const double amount = *count * static_cast<double>(unit->worth);
  if (amount > 0x1p53) {
    fail(fmt::format("{} is over the limit of {}{}", describe(*node_),
                     (1LL << 53U) / units.back().worth, units.back().name));
  }
  return std::llround(amount);
}

const std::string& Setting::file_name() const {
  if (!is_path(*node_)) mismatch("the name of a file");
  return node_->text;
}

std::filesystem::path Setting::readable_file() const {
  std::filesystem::path file = file_->path().parent_path() / file_name();
  if (const auto why = why_unreadable(file)) {
    fail(fmt::format("cannot read {}: {}", printable(file.native()), *why));
  }
  return file;
}

std::filesystem::path Setting::directory() const {
  if (!is_path(*node_)) mismatch("the name of a directory");

  // Taken as written, such a name would put the data where nobody looks for it.
  if (node_->text.starts_with('~') || node_->text.find('$') != std::string::npos) {
    mismatch("the name of a directory", "; '~' and variables are not expanded");
  }
  std::filesystem::path directory = file_->path().parent_path() / node_->text;
  std::error_code unknown;  // Opening it will tell.
  const std::filesystem::file_status status = std::filesystem::status(directory, unknown);
  if (exists(status) && !is_directory(status)) {
    fail(fmt::format("{} is not a directory", printable(directory.native())));
  }
  return directory;
}

std::vector<Setting> Setting::items(std::size_t max_count) const {
  if (node_->kind == Kind::scalar) mismatch("a list", "; put it in square brackets");
  if (is_map()) mismatch("a list");
  if (node_->items.size() > max_count) fail(fmt::format("there are more than {}", max_count));
  std::vector<Setting> items;
  for (const YamlNode* item : node_->items) {
    items.push_back({*this, *item, item->kind == Kind::null ? line_ : item->line});
  }
  return items;
}

std::vector<Setting> Setting::entries(std::size_t max_count) const {
  if (is_map() && node_->items.size() / 2 > max_count) {
    fail(fmt::format("there are more than {}", max_count));
  }
  return entries();
}

std::vector<Setting> Setting::entries() const {
  if (!is_map() && node_->kind != Kind::null) mismatch("a map of 'key: value'");
  std::vector<Setting> entries;
  std::map<std::string_view, std::size_t> lines;
  for (std::size_t at = 0; at < node_->items.size(); at += 2) {
    const YamlNode& key = *node_->items[at];
    Setting entry(*this, *node_->items[at + 1], key.line);
    if (key.kind != Kind::scalar) entry.fail("expected a key, found " + describe(key));
    if (const auto [first, added] = lines.emplace(key.text, key.line); !added) {
      entry.fail(fmt::format("{} is already set on line {}", describe(key), first->second));
    }
    entry.key_ = key.text;
    if (!name_.empty()) entry.name_ += '.';
    entry.name_ += engine::is_name(key.text) ? key.text : describe(key);
    entries.push_back(std::move(entry));
  }
  return entries;
}

void Setting::allow_keys(Words known) const {
  for (Setting& entry : entries()) {
    if (contains(known, entry.key_)) continue;
    std::string hint = engine::suggest(entry.key_, known);
    if (hint.empty()) hint = "; expected " + alternatives(known);
    entry.name_ = name_;
    entry.fail(fmt::format("unknown key {}{}", engine::quote(entry.key_), hint));
  }
}

std::optional<Setting> Setting::find(std::string_view key) const {
  for (Setting& entry : entries()) {
    if (entry.key_ == key) return std::move(entry);
  }
  return std::nullopt;
}

Setting Setting::require(std::string_view key) const {
  std::optional<Setting> found = find(key);
  if (!found) fail(fmt::format("'{}' is missing", key));
  return *std::move(found);
}

void Setting::fail(std::string_view why) const {
  fail_at(file_->path(), line_, fmt::format("{}{}{}", name_, name_.empty() ? "" : ": ", why));
}

std::string_view Setting::unquoted(std::string_view expected) const {
  if (node_->kind != Kind::scalar) mismatch(expected);
  if (node_->quoted) mismatch(expected, " in quotes, which make it text");
  return node_->text;
}

void Setting::mismatch(std::string_view expected, std::string_view hint) const {
  fail(fmt::format("expected {}, found {}{}", expected, describe(*node_), hint));
}

}  // namespace bohm::config
