// The client's side of TLS, on a socket that is connected.
#pragma once

#include <sys/types.h>
#include <sys/uio.h>

#include <array>
#include <memory>
#include <span>
#include <string>

struct bio_st;
struct ssl_ctx_st;
struct ssl_st;

namespace bohm::client {

// Trusts the authorities in `ca_file`, or the system's if that is empty. Throws
// std::invalid_argument if the file has none.
[[nodiscard]] std::shared_ptr<ssl_ctx_st> make_tls_context(const std::string& ca_file);

// For one thread at a time. It raises no SIGPIPE.
class TlsSession {
 public:
  TlsSession(ssl_ctx_st& context, int fd, std::string host);
  TlsSession(const TlsSession&) = delete;
  TlsSession& operator=(const TlsSession&) = delete;

  // Returns the poll events to wait for before the next try, or zero once the server has proved to
  // be `host`. Throws std::runtime_error with the cause alone.
  [[nodiscard]] short shake_hands();

  // As sendmsg and recv. After EAGAIN, send must be given the same bytes, with or without more.
  [[nodiscard]] ssize_t send(std::span<const iovec> parts, int flags);
  [[nodiscard]] ssize_t receive(std::span<char> to, int flags);

  // Bytes that have left the socket, so that epoll does not report them. While there are any,
  // receive takes only those.
  [[nodiscard]] bool holds_input() const { return holds_input_; }

 private:
  struct Free {
    void operator()(ssl_st* tls) const;
  };

  static int read_socket(bio_st* bio, char* to, int bytes);
  static int write_socket(bio_st* bio, const char* from, int bytes);
  [[nodiscard]] int note(bio_st* bio, ssize_t moved, int direction);
  [[nodiscard]] ssize_t failure(int result);
  [[nodiscard]] std::string why_no_handshake(int error) const;

  const int fd_;
  const std::string host_;
  int flags_ = 0;         // For the socket, during one send or receive.
  int socket_error_ = 0;  // Zero for the end of the stream.
  bool holds_input_ = false;
  std::array<char, 16384> record_{};  // Gathers parts, so that a small request is one packet.
  std::unique_ptr<ssl_st, Free> tls_;
};

}  // namespace bohm::client
