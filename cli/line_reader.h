// Reads a text file or a pipe line by line, and never waits for more than the line it returns.
#pragma once

#include <cstddef>
#include <cstdint>
#include <functional>
#include <optional>
#include <string>
#include <string_view>

#include "config/decoder.h"

namespace bohm::cli {

inline constexpr std::size_t max_line_bytes = 8U << 20U;

// Gives the next bytes of a file, which last until it is asked again. At the end it gives none.
using ByteSource = std::function<std::string_view()>;

// "-" is standard input. This and the source throw std::system_error if the file cannot be read.
[[nodiscard]] ByteSource bytes_of_file(const std::string& file);

// `bytes` must outlast the source.
[[nodiscard]] ByteSource bytes_in_memory(std::string_view bytes);

// Its views last until the next line is read.
struct Line {
  std::uint64_t number = 0;  // Counted from 1.
  std::string_view text;     // Without its end.
  bool too_long = false;     // Then `text` is only a part of it.
  std::string_view gap;      // Exactly what lies between the text of the line before and this.
};

// Lines end in LF, CRLF or CR, and come out as config::Decoder gives them.
class LineReader {
 public:
  explicit LineReader(ByteSource source, const std::string& unmarked_encoding = {});
  explicit LineReader(const std::string& file) : LineReader(bytes_of_file(file)) {}

  [[nodiscard]] std::optional<Line> next();

  [[nodiscard]] std::string_view marked_encoding() const { return decoder_.marked(); }

 private:
  // Replaces `text_` with the next piece of the file, which may be empty. False at the end.
  [[nodiscard]] bool refill();

  ByteSource source_;
  config::Decoder decoder_;
  bool ended_ = false;
  std::string text_;
  std::string_view unread_;  // Of text_.
  char last_end_ = '\0';
  std::string line_;  // With its gap.
  std::uint64_t lines_ = 0;
};

}  // namespace bohm::cli
