// A socket that does not block, with TLS or without.
#pragma once

#include <memory>
#include <span>
#include <string_view>

#include "actors/gateway/descriptor.h"

struct ssl_ctx_st;
struct ssl_st;

namespace bohm::actors {

// With TLS, the calling thread must block SIGPIPE.
class Channel {
 public:
  // Why no more bytes were moved.
  enum class Stop { done, drained, blocked, ended, broken };
  struct Moved {
    std::size_t bytes;
    Stop stop;
  };

  Channel() = default;
  Channel(Descriptor socket, ssl_ctx_st* tls);  // Null for none.

  // `drained` is `blocked` but that the end of the stream may lie unread behind the bytes.
  [[nodiscard]] Moved receive(std::span<char> to);

  // Once it is blocked, it must be given the same bytes again, with or without more.
  [[nodiscard]] Moved send(std::string_view bytes);
  void finish_sending();

  [[nodiscard]] int fd() const { return socket_.get(); }
  [[nodiscard]] bool is_open() const { return static_cast<bool>(socket_); }
  [[nodiscard]] bool has_tls() const { return tls_ != nullptr; }
  [[nodiscard]] bool is_shaking_hands() const;
  [[nodiscard]] bool all_acknowledged() const;

  // The client was to use TLS, and does not. The channel goes on without, so that it can be told.
  [[nodiscard]] bool lacks_tls() const { return lacks_tls_; }

 private:
  struct Free {
    void operator()(ssl_st* tls) const;
  };

  [[nodiscard]] Stop tls_stop();

  Descriptor socket_;
  std::unique_ptr<ssl_st, Free> tls_;
  bool has_greeted_ = false;
  bool lacks_tls_ = false;
};

}  // namespace bohm::actors
