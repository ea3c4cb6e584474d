// The file that holds a token's secret. No message may show any of its text.
#pragma once

#include <algorithm>
#include <filesystem>
#include <string>

#include "config/file_error.h"
#include "config/limits.h"
#include "config/text_file.h"

namespace bohm::config {

// The one word of printable ASCII in `file`. Empty if it holds anything else. Throws FileError if
// it cannot be read.
[[nodiscard]] inline std::string read_secret_file(const std::filesystem::path& file) {
  const std::string bytes = read_bytes(file, max_file_bytes);
  std::string word;
  try {
    word = decode_text(file, bytes);
  } catch (const FileError&) {
    return {};  // That error quotes the line.
  }
  word.erase(word.find_last_not_of(" \t\n") + 1);
  word.erase(0, word.find_first_not_of(" \t\n"));
  return std::ranges::all_of(word, [](char c) { return c > ' ' && c <= '~'; }) ? word : "";
}

}  // namespace bohm::config
