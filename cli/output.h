// What the commands share for printing.
#pragma once

#include <cstdint>
#include <string>
#include <string_view>

#include "json/writer.h"

namespace bohm::cli {

using json::append_json;
using json::append_json_string;
using json::escape_controls;
using json::to_base64;

// As in "512 B" and "1.5 GiB".
[[nodiscard]] std::string format_size(std::uint64_t bytes);

// What `describe` says of each item, with commas between.
template <class Items, class Describe>
[[nodiscard]] std::string join(const Items& items, Describe describe) {
  std::string text;
  for (const auto& item : items) text.append(text.empty() ? "" : ", ").append(describe(item));
  return text;
}

// Writes to standard output at once. Throws std::system_error if it cannot.
void print(std::string_view text);

}  // namespace bohm::cli
