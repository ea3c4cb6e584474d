// Turns the bytes of a text file into UTF-8, piece by piece.
#pragma once

#include <memory>
#include <string>
#include <string_view>

namespace bohm::config {

// A byte-order mark settles the encoding, and is left out. What is not valid in the encoding comes
// out as bytes that are not UTF-8, for the reader to report with their line.
class Decoder {
 public:
  // `unmarked` is the encoding of a file with no mark, as iconv names it; if empty, UTF-8. Throws
  // std::invalid_argument if there is none of that name.
  explicit Decoder(const std::string& unmarked = {});

  // Appends to `text`. A character that `bytes` cut short waits for the next piece.
  void decode(std::string_view bytes, bool is_last, std::string& text);

  // The encoding that the file's mark stands for. Empty if it has none.
  [[nodiscard]] std::string_view marked() const { return marked_; }

 private:
  void use(const std::string& encoding);
  [[nodiscard]] bool read_mark(bool is_last);
  void convert(bool is_last, std::string& text);

  std::unique_ptr<void, int (*)(void*)> converter_;  // Null for UTF-8.
  std::size_t unit_bytes_ = 1;
  bool has_begun_ = false;
  std::string_view marked_;
  std::string waiting_;
};

}  // namespace bohm::config
