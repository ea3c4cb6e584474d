#include "actors/http/stream.h"

#include <algorithm>
#include <string>

#include "actors/http/limits.h"

namespace bohm::actors::http {

void Stream::expect_head() {
  expected_ = Part::head;
  head_bytes_ = head_lines_ = 0;
  is_line_blank_ = true;
}

bool Stream::is_head_too_large() const {
  return head_bytes_ > max_head_bytes || head_lines_ > max_head_lines;
}

kj::Promise<void> Stream::discard_input() {
  return socket_.read(buffer_).then([this](std::size_t count) -> kj::Promise<void> {
    if (count == 0) return kj::READY_NOW;
    return discard_input();
  });
}

kj::Promise<std::size_t> Stream::tryRead(void* buffer, std::size_t min_bytes,
                                         std::size_t max_bytes) {
  return fill({static_cast<char*>(buffer), max_bytes}, min_bytes, 0);
}

kj::Promise<std::size_t> Stream::fill(std::span<char> to, std::size_t min_bytes,
                                      std::size_t filled) {
  while (filled < min_bytes && expected_ != Part::nothing) {
    if (unread_.empty()) {
      return socket_.read(buffer_).then([=, this](std::size_t count) -> kj::Promise<std::size_t> {
        if (count == 0) return std::size_t{filled};
        unread_ = {buffer_.data(), count};
        return fill(to, min_bytes, filled);
      });
    }
    std::string_view piece = unread_.substr(0, to.size() - filled);
    if (expects_head()) piece = piece.substr(0, count_head(piece));
    if (is_head_too_large()) {
      expect_nothing();
      break;
    }
    std::ranges::copy(piece, &to[filled]);
    filled += piece.size();
    unread_.remove_prefix(piece.size());
  }
  return filled;
}

// Stops after a blank line, since a body may follow. Returns how many bytes it has counted.
std::size_t Stream::count_head(std::string_view bytes) {
  std::size_t count = 0;
  for (const char c : bytes) {
    ++count;
    if (c == '\n') {
      ++head_lines_;
      if (std::exchange(is_line_blank_, true)) break;
    } else if (c != '\r') {
      is_line_blank_ = false;
    }
  }
  head_bytes_ += count;
  return count;
}

kj::Promise<void> Stream::write(const void* buffer, std::size_t size) {
  return socket_.write({static_cast<const char*>(buffer), size});
}

kj::Promise<void> Stream::write(kj::ArrayPtr<const kj::ArrayPtr<const kj::byte>> pieces) {
  if (pieces.size() == 0) return kj::READY_NOW;
  return write(pieces[0].begin(), pieces[0].size()).then([this, pieces] {
    return write(pieces.slice(1, pieces.size()));
  });
}

}  // namespace bohm::actors::http
