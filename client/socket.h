// The bytes of a connection: opening it, and cutting what arrives into frames.
#pragma once

#include <kj/io.h>

#include <atomic>
#include <chrono>
#include <cstddef>
#include <cstdint>
#include <memory>
#include <span>
#include <string>
#include <string_view>
#include <vector>

#include "client/tls.h"
#include "schema/address.h"

namespace bohm::client {

struct Socket {
  kj::AutoCloseFd fd;  // In blocking mode.
  std::string address;
  std::unique_ptr<TlsSession> tls;  // Or null.

  // As sendmsg and recv, but under the rules of TlsSession, and with no SIGPIPE.
  [[nodiscard]] ssize_t send(std::span<iovec> parts, int flags) const;
  [[nodiscard]] ssize_t receive(std::span<char> to, int flags) const;
  [[nodiscard]] bool holds_input() const { return tls && tls->holds_input(); }

  // For a few bytes on a new socket. It is the next receive that shows a failure.
  void send_all(std::string_view bytes) const;

  // Makes a send or receive that blocks give up with EAGAIN. Zero is never.
  void limit_blocking(std::chrono::milliseconds time) const;
};

// How long a wait may go on after it is cancelled.
inline constexpr std::chrono::milliseconds cancel_check_interval{20};

// `tls` is null for none. Throws std::runtime_error with the cause alone.
[[nodiscard]] Socket connect_to(const schema::Address& address, ssl_ctx_st* tls,
                                std::chrono::milliseconds timeout,
                                const std::atomic<bool>& cancelled);

// It grows with the bytes that arrive, never with the size that a frame claims.
class FrameBuffer {
 public:
  // Where to read to, never empty. It ends the life of the frames given so far.
  [[nodiscard]] std::span<char> space();
  void filled(std::size_t bytes);

  // The next whole frame, aligned to 8 bytes, or nothing. Throws BadResponse.
  [[nodiscard]] std::string_view next_frame();

 private:
  [[nodiscard]] char* data() { return reinterpret_cast<char*>(words_.data()); }
  [[nodiscard]] std::size_t capacity() const { return words_.size() * sizeof(std::uint64_t); }

  std::vector<std::uint64_t> words_;
  std::size_t begin_ = 0;
  std::size_t end_ = 0;
};

}  // namespace bohm::client
