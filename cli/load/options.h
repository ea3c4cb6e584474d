// The flags of `bohm load`, and what its check finds out about a file.
#pragma once

#include <cstdint>
#include <string>

namespace bohm::cli::load {

enum class Format : std::uint8_t { by_content, csv, jsonl };

struct Options {
  Format format = Format::by_content;
  std::string encoding;  // Of a file with no byte-order mark. Empty for UTF-8.
  char decimal = '\0';   // '.' or ','. Zero if the file must show it.
  bool raw = false;      // No text has the escapes of `dump`.
  bool ignore_extra = false;
  bool skip_bad = false;

  bool quotes_everything = false;  // So "" is no more than an empty field.
  bool has_exact_rows = false;     // Some row is as wide as the header, so a wider one is bad.
};

}  // namespace bohm::cli::load
