// The gateway's Channel as a stream for KJ, so that both ports have one and the same TLS.
#pragma once

#include <kj/async-io.h>
#include <kj/async-unix.h>

#include <optional>
#include <span>
#include <string_view>

#include "actors/gateway/channel.h"

namespace bohm::actors::http {

// A read from a broken socket finds its end. A write to one throws DISCONNECTED.
class Socket {
 public:
  // A write fails once the peer has taken nothing for `stall_timeout`.
  Socket(kj::UnixEventPort& port, Descriptor socket, ssl_ctx_st* tls,
         std::optional<kj::Duration> stall_timeout);

  // Waits for at least one byte. Zero means the end.
  [[nodiscard]] kj::Promise<std::size_t> read(std::span<char> to);
  [[nodiscard]] kj::Promise<void> write(std::string_view bytes);

  void finish_sending() { channel_.finish_sending(); }
  void finish_receiving() const;

  [[nodiscard]] bool lacks_tls() const { return channel_.lacks_tls(); }
  [[nodiscard]] bool has_peer_finished() const;
  [[nodiscard]] bool is_silent() const;  // Nothing waits to be read, not even the end.

 private:
  [[nodiscard]] bool is_ready_for(short events) const;

  kj::Timer& timer_;
  std::optional<kj::Duration> stall_timeout_;
  Channel channel_;
  kj::UnixEventPort::FdObserver observer_;
  unsigned reads_in_turn_ = 0;
};

}  // namespace bohm::actors::http
