// Writes values as text that stays text: nothing stored can steer a terminal or break a line.
#pragma once

#include <cstdint>
#include <string>
#include <string_view>

#include "client/value.h"

namespace bohm::cli {

// On one line. An int64 is exact, a float64 has a point or an exponent, and bytes are base64.
void append_json(std::string& out, const client::Value& value);
void append_json_string(std::string& out, std::string_view text);

[[nodiscard]] std::string to_base64(std::string_view bytes);

// As in "512 B" and "1.5 GiB".
[[nodiscard]] std::string format_size(std::uint64_t bytes);

// What `describe` says of each item, with commas between.
template <class Items, class Describe>
[[nodiscard]] std::string join(const Items& items, Describe describe) {
  std::string text;
  for (const auto& item : items) text.append(text.empty() ? "" : ", ").append(describe(item));
  return text;
}

// Writes each control character as \u001b, except for those in `kept`.
[[nodiscard]] std::string escape_controls(std::string_view text, std::string_view kept = {});

// Writes to standard output at once. Throws std::system_error if it cannot.
void print(std::string_view text);

}  // namespace bohm::cli
