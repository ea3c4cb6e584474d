// What KJ's HTTP server reads and writes: a Socket, with limits on each request's head.
//
// KJ joins the values of a repeated header and keeps every copy, so 64 KiB of short lines would
// cost it hundreds of megabytes. It is therefore never handed a head that has not been counted.
#pragma once

#include <kj/async-io.h>

#include <array>

#include "actors/http/socket.h"

namespace bohm::actors::http {

class Stream final : public kj::AsyncIoStream {
 public:
  explicit Stream(Socket& socket) : socket_(socket) {}

  // A new Stream expects a head.
  void expect_head();
  void expect_body() { expected_ = Part::body; }
  void expect_nothing() { expected_ = Part::nothing; }

  [[nodiscard]] bool expects_head() const { return expected_ == Part::head; }

  // If so, its reader has been shown the stream's end.
  [[nodiscard]] bool is_head_too_large() const;

  // Throws away all that comes, until the peer finishes.
  [[nodiscard]] kj::Promise<void> discard_input();

  kj::Promise<std::size_t> tryRead(void* buffer, std::size_t min_bytes,
                                   std::size_t max_bytes) override;
  kj::Promise<void> write(const void* buffer, std::size_t size) override;
  kj::Promise<void> write(kj::ArrayPtr<const kj::ArrayPtr<const kj::byte>> pieces) override;
  kj::Promise<void> whenWriteDisconnected() override { return kj::NEVER_DONE; }
  void shutdownWrite() override { socket_.finish_sending(); }

 private:
  enum class Part { head, body, nothing };

  [[nodiscard]] kj::Promise<std::size_t> fill(std::span<char> to, std::size_t min_bytes,
                                              std::size_t filled);
  [[nodiscard]] std::size_t count_head(std::string_view bytes);

  Socket& socket_;
  std::array<char, 16384> buffer_;
  std::string_view unread_;  // In the buffer.

  Part expected_ = Part::head;
  std::size_t head_bytes_ = 0;
  std::size_t head_lines_ = 0;
  bool is_line_blank_ = true;
};

}  // namespace bohm::actors::http
