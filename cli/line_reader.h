// Reads a text file or a pipe line by line, and never waits for more than the line it returns.
#pragma once

#include <kj/io.h>

#include <cstddef>
#include <cstdint>
#include <optional>
#include <string>
#include <string_view>

namespace bohm::cli {

inline constexpr std::size_t max_line_bytes = 8U << 20U;

struct Line {
  std::uint64_t number = 0;  // Counted from 1.
  std::string_view text;     // Without its end. Lasts until the next line is read.
  bool too_long = false;     // Then `text` is only a part of it.
};

// Lines end in LF, CRLF or CR. UTF-16 with a byte-order mark comes out as UTF-8.
class LineReader {
 public:
  // "-" is standard input. This and `next` throw std::system_error if the file cannot be read.
  explicit LineReader(const std::string& file);

  [[nodiscard]] std::optional<Line> next();

 private:
  enum class Encoding : std::uint8_t { undecided, utf8, utf16_little, utf16_big };

  // Replaces `text_` with the next piece of the file, which may be empty. False at the end.
  [[nodiscard]] bool refill();
  void decode();
  [[noreturn]] void fail(int error) const;

  std::string name_;
  kj::AutoCloseFd fd_;
  bool ended_ = false;
  Encoding encoding_ = Encoding::undecided;
  std::string undecoded_;
  std::string text_;
  std::string_view unread_;  // Of text_.
  bool after_carriage_return_ = false;
  std::string line_;
  std::uint64_t lines_ = 0;
};

}  // namespace bohm::cli
