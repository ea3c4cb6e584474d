// The one place where files are read and decoded, and where an error gets its file and line.
#pragma once

#include <cstddef>
#include <filesystem>
#include <optional>
#include <string>
#include <string_view>

namespace bohm::config {

// The text of `file`, as UTF-8 with no byte-order mark and with "\n" ending its lines. The file is
// UTF-8, or UTF-16 or UTF-32 with a byte-order mark. Throws FileError.
[[nodiscard]] std::string read_text(const std::filesystem::path& file);

// As read_text(), for a file whose bytes are at hand.
[[nodiscard]] std::string decode_text(const std::filesystem::path& file, std::string_view bytes);

// The bytes of `file`. It stops reading once it has more than `max_bytes`. Throws FileError.
[[nodiscard]] std::string read_bytes(const std::filesystem::path& file, std::size_t max_bytes);

// Why `file` cannot be read, if that shows without opening it.
[[nodiscard]] std::optional<std::string> why_unreadable(const std::filesystem::path& file);

// `text` itself where that is safe to print, and otherwise quoted and escaped.
[[nodiscard]] std::string printable(std::string_view text);

// The line, counted from 1, that holds `text[offset]`.
[[nodiscard]] std::size_t line_at(std::string_view text, std::size_t offset);

// Throws FileError. Line 0 stands for the whole file.
[[noreturn]] void fail_at(const std::filesystem::path& file, std::size_t line,
                          std::string_view why);

}  // namespace bohm::config
