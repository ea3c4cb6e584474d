#include "json/writer.h"

#include <fmt/core.h>
#include <kj/encoding.h>

#include <algorithm>
#include <array>
#include <charconv>

#include "engine/base/text.h"

namespace bohm::json {
namespace {

using client::Value;

struct Control {
  unsigned code = 0;
  std::size_t bytes = 0;  // Zero for any other character.
};

// The control character that starts `text`, which is UTF-8. Besides C0 and C1, these are the ones
// that end a line or change the direction of the text after them.
Control control_at(std::string_view text) {
  const auto byte = [&](std::size_t at) -> unsigned { return static_cast<kj::byte>(text[at]); };
  if (byte(0) < 0x20 || byte(0) == 0x7F) return {byte(0), 1};
  if (byte(0) == 0xC2 && byte(1) < 0xA0) return {byte(1), 2};
  if (byte(0) != 0xE2) return {};
  const unsigned code = 0x2000U | (byte(1) & 0x3FU) << 6U | (byte(2) & 0x3FU);
  const bool steers = (code >= 0x2028 && code <= 0x202E) || (code >= 0x2066 && code <= 0x2069);
  return steers ? Control{code, 3} : Control{};
}

// `spell` writes an ASCII character in a way of its own, or returns false.
template <class Spell>
void append_escaped(std::string& out, std::string_view text, Spell spell) {
  std::string repaired;
  if (!engine::is_utf8(text)) text = repaired = engine::clip(text, text.size());
  while (!text.empty()) {
    std::size_t taken = 1;
    if (!spell(text[0])) {
      if (const Control control = control_at(text); control.bytes > 0) {
        out += fmt::format("\\u{:04x}", control.code);
        taken = control.bytes;
      } else {
        out += text[0];
      }
    }
    text.remove_prefix(taken);
  }
}

template <class Number>
void append_number(std::string& out, Number number) {
  std::array<char, 32> digits;
  out.append(digits.data(), std::to_chars(digits.begin(), digits.end(), number).ptr);
}

void append_float(std::string& out, double number) {
  const std::size_t start = out.size();
  append_number(out, number);
  if (out.find_first_of(".e", start) == std::string::npos) out += ".0";
}

template <class Items, class Append>
void append_items(std::string& out, char open, const Items& items, char close, Append append) {
  out += open;
  for (const auto& item : items) {
    if (&item != items.data()) out += ',';
    append(item);
  }
  out += close;
}

}  // namespace

void append_json(std::string& out, const Value& value) {
  switch (value.kind()) {
    case Value::Kind::null:
      out += "null";
      return;
    case Value::Kind::boolean:
      out += value.as_bool() ? "true" : "false";
      return;
    case Value::Kind::int64:
      return append_number(out, value.as_int64());
    case Value::Kind::float64:
      return append_float(out, value.as_float64());
    case Value::Kind::string:
      return append_json_string(out, value.as_string());
    case Value::Kind::bytes:
      return append_json_string(out, to_base64(value.as_bytes()));
    case Value::Kind::list:
      return append_items(out, '[', value.as_list(), ']',
                          [&](const Value& item) { append_json(out, item); });
    case Value::Kind::map:
      return append_items(out, '{', value.as_map(), '}', [&](const client::Field& field) {
        append_json_string(out, field.name);
        out += ':';
        append_json(out, field.value);
      });
  }
}

void append_json_string(std::string& out, std::string_view text) {
  static constexpr std::string_view special = "\"\\\n\r\t";
  static constexpr std::string_view letters = "\"\\nrt";
  out += '"';
  append_escaped(out, text, [&](char c) {
    const auto* const found = std::ranges::find(special, c);
    if (found == special.end()) return false;
    out += {'\\', letters[found - special.begin()]};
    return true;
  });
  out += '"';
}

void append_outcome(std::string& out, const client::Outcome& outcome) {
  out.append(R"({"status":")").append(name(outcome.status)).append("\"");
  if (outcome.ts != 0) out.append(R"(,"ts":)").append(std::to_string(outcome.ts));
  if (outcome.committed()) {
    append_json(out += R"(,"result":)", outcome.result);
  } else {
    append_json_string(out += R"(,"reason":)", outcome.reason);
    append_json_string(out += R"(,"code":)", outcome.code);
  }
  out += '}';
}

std::string to_base64(std::string_view bytes) {
  const kj::String encoded = kj::encodeBase64(kj::arrayPtr(bytes.data(), bytes.size()).asBytes());
  return {encoded.cStr(), encoded.size()};
}

std::string escape_controls(std::string_view text, std::string_view kept) {
  std::string out;
  append_escaped(out, text, [&](char c) {
    if (std::ranges::find(kept, c) == kept.end()) return false;
    out += c;
    return true;
  });
  return out;
}

}  // namespace bohm::json
