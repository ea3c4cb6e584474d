#include "config/decoder.h"

#include <iconv.h>

#include <algorithm>
#include <array>
#include <cerrno>
#include <cstdint>
#include <stdexcept>

#include "engine/base/text.h"

namespace bohm::config {
namespace {

struct ByteOrderMark {
  std::string_view bytes;
  const char* encoding;
  std::size_t unit_bytes;
};

// That of UTF-32LE starts like that of UTF-16LE, so it comes first.
constexpr auto byte_order_marks =
    std::to_array<ByteOrderMark>({{"\xEF\xBB\xBF", "UTF-8", 1},
                                  {{"\xFF\xFE\0\0", 4}, "UTF-32LE", 4},
                                  {{"\0\0\xFE\xFF", 4}, "UTF-32BE", 4},
                                  {"\xFF\xFE", "UTF-16LE", 2},
                                  {"\xFE\xFF", "UTF-16BE", 2}});

}  // namespace

Decoder::Decoder(const std::string& unmarked) : converter_(nullptr, ::iconv_close) {
  if (!unmarked.empty()) use(unmarked);
}

void Decoder::use(const std::string& encoding) {
  converter_.reset();
  if (encoding == "UTF-8") return;
  // After a slash iconv takes options, with which it would drop characters in silence.
  const bool is_plain = encoding.find('/') == std::string::npos;
  iconv_t opened = is_plain ? ::iconv_open("UTF-8", encoding.c_str()) : nullptr;
  if (!is_plain || reinterpret_cast<std::intptr_t>(opened) == -1) {
    throw std::invalid_argument("there is no encoding " + engine::quote(encoding) +
                                "; `iconv -l` lists them, such as windows-1252 and UTF-16LE");
  }
  converter_.reset(opened);
}

void Decoder::decode(std::string_view bytes, bool is_last, std::string& text) {
  waiting_ += bytes;
  if (!has_begun_ && !read_mark(is_last)) return;
  has_begun_ = true;
  if (converter_) return convert(is_last, text);
  text += waiting_;
  waiting_.clear();
}

// False if it takes more bytes to tell.
bool Decoder::read_mark(bool is_last) {
  for (const ByteOrderMark& mark : byte_order_marks) {
    if (waiting_.starts_with(mark.bytes)) {
      use(mark.encoding);
      marked_ = mark.encoding;
      unit_bytes_ = mark.unit_bytes;
      waiting_.erase(0, mark.bytes.size());
      break;
    }
    if (!is_last && mark.bytes.starts_with(waiting_)) return false;
  }
  return true;
}

void Decoder::convert(bool is_last, std::string& text) {
  std::array<char, 4096> piece;
  const auto step = [&](char** from, std::size_t* left) {
    char* to = piece.data();
    std::size_t room = piece.size();
    const bool stopped = ::iconv(converter_.get(), from, left, &to, &room) == ~std::size_t{0};
    const int error = stopped ? errno : 0;
    text.append(piece.data(), to);
    return error;
  };
  char* from = waiting_.data();
  std::size_t left = waiting_.size();
  while (left > 0) {
    const int error = step(&from, &left);
    if (error == EINVAL && !is_last) break;
    if (error == 0 || error == E2BIG) continue;
    text += '\xFF';
    const std::size_t skipped = std::min(left, unit_bytes_);
    from += skipped;
    left -= skipped;
  }
  waiting_.erase(0, waiting_.size() - left);
  if (is_last) step(nullptr, nullptr);  // Some code pages hold a letter back for an accent.
}

}  // namespace bohm::config
