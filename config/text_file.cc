#include "config/text_file.h"

#include <fmt/core.h>
#include <unistd.h>

#include <algorithm>
#include <cerrno>
#include <cstdio>
#include <memory>
#include <system_error>
#include <vector>

#include "config/decoder.h"
#include "config/file_error.h"
#include "config/limits.h"
#include "engine/base/text.h"

namespace bohm::config {
namespace {

namespace fs = std::filesystem;

std::string last_error() { return std::generic_category().message(errno); }

std::string suggest_neighbour(const fs::path& file) {
  constexpr std::size_t max_neighbours = 1000;
  std::vector<std::string> names;
  std::error_code error;
  for (fs::directory_iterator entry(file.has_parent_path() ? file.parent_path() : ".", error);
       !error && entry != fs::directory_iterator() && names.size() < max_neighbours;
       entry.increment(error)) {
    const fs::path name = entry->path().filename();
    if (name != file.filename()) names.push_back(printable(name.native()));
  }
  std::ranges::sort(names);  // A directory has no order, and a tie must go the same way each time.
  return engine::suggest(file.filename().native(),
                         std::vector<std::string_view>(names.begin(), names.end()));
}

std::string unify_line_ends(std::string_view text) {
  std::string unified;
  char before = '\0';
  for (const char c : text) {
    if (c != '\n' || before != '\r') unified += c == '\r' ? '\n' : c;
    before = c;
  }
  return unified;
}

// No byte says which code page a file is in, so a guess could store the wrong letters.
void check_encoding(const fs::path& file, std::string_view text) {
  for (std::size_t number = 1; !text.empty(); ++number) {
    const std::string_view line = text.substr(0, text.find('\n'));
    if (line.find('\0') != std::string_view::npos) {
      fail_at(file, number,
              "there is a zero byte, so this is not text, or is UTF-16 with no byte-order mark; "
              "save the file as UTF-8");
    }
    if (!engine::is_utf8(line)) {
      fail_at(file, number,
              fmt::format("{} is not UTF-8; save the file as UTF-8", engine::quote(line)));
    }
    text.remove_prefix(std::min(line.size() + 1, text.size()));
  }
}

}  // namespace

std::string read_text(const fs::path& file) {
  return decode_text(file, read_bytes(file, max_file_bytes));
}

std::string decode_text(const fs::path& file, std::string_view bytes) {
  if (bytes.size() > max_file_bytes) {
    fail_at(file, 0, fmt::format("the file is over the limit of {} MiB", max_file_bytes >> 20U));
  }
  std::string text;
  Decoder().decode(bytes, /*is_last=*/true, text);
  text = unify_line_ends(text);
  check_encoding(file, text);
  return text;
}

// It reads rather than asks for the size, so that a pipe works and an endless one ends.
std::string read_bytes(const fs::path& file, std::size_t max_bytes) {
  if (const auto why = why_unreadable(file)) fail_at(file, 0, *why);
  const std::unique_ptr<std::FILE, int (*)(std::FILE*)> stream(std::fopen(file.c_str(), "rb"),
                                                               std::fclose);
  if (!stream) fail_at(file, 0, last_error());

  std::string bytes;
  std::string chunk(64U << 10U, '\0');
  while (bytes.size() <= max_bytes && std::feof(stream.get()) == 0) {
    bytes.append(chunk, 0, std::fread(chunk.data(), 1, chunk.size(), stream.get()));
    if (std::ferror(stream.get()) != 0) fail_at(file, 0, last_error());
  }
  return bytes;
}

std::optional<std::string> why_unreadable(const fs::path& file) {
  if (access(file.c_str(), R_OK) != 0) {
    return errno == ENOENT ? "there is no such file" + suggest_neighbour(file) : last_error();
  }
  std::error_code ignored;
  if (fs::is_directory(file, ignored)) return "it is a directory, not a file";
  return std::nullopt;
}

std::string printable(std::string_view text) {
  bool safe = !text.empty() && engine::is_utf8(text);
  unsigned before = 0;
  for (const char c : text) {
    const unsigned byte = static_cast<unsigned char>(c);
    const bool c1_control = before == 0xC2 && byte < 0xA0;
    if (byte < 0x20 || byte == 0x7F || c1_control) safe = false;
    before = byte;
  }
  return safe ? std::string(text) : engine::quote(text);
}

std::size_t line_at(std::string_view text, std::size_t offset) {
  return 1 + std::ranges::count(text.substr(0, offset), '\n');
}

void fail_at(const fs::path& file, std::size_t line, std::string_view why) {
  const std::string name = printable(file.native());
  throw FileError(line == 0 ? fmt::format("{}: {}", name, why)
                            : fmt::format("{}:{}: {}", name, line, why));
}

}  // namespace bohm::config
