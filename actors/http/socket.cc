#include "actors/http/socket.h"

#include <kj/debug.h>
#include <poll.h>
#include <sys/socket.h>

namespace bohm::actors::http {

Socket::Socket(kj::UnixEventPort& port, Descriptor socket, ssl_ctx_st* tls,
               std::optional<kj::Duration> stall_timeout)
    : timer_(port.getTimer()),
      stall_timeout_(stall_timeout),
      channel_(std::move(socket), tls),
      observer_(port, channel_.fd(), kj::UnixEventPort::FdObserver::OBSERVE_READ_WRITE) {}

kj::Promise<std::size_t> Socket::read(std::span<char> to) {
  constexpr unsigned max_reads_in_turn = 16;
  const auto again = [this, to] {
    reads_in_turn_ = 0;
    return read(to);
  };

  // KJ looks at other sockets and at the clock only when nothing is ready to run.
  if (++reads_in_turn_ > max_reads_in_turn)
    return timer_.afterDelay(0 * kj::SECONDS).then(kj::cp(again));

  const Channel::Moved moved = channel_.receive(to);
  if (moved.bytes != 0 || moved.stop == Channel::Stop::ended ||
      moved.stop == Channel::Stop::broken) {
    return std::size_t{moved.bytes};
  }
  if (moved.stop != Channel::Stop::blocked) return read(to);
  return observer_.whenBecomesReadable().then(kj::cp(again));
}

kj::Promise<void> Socket::write(std::string_view bytes) {
  while (!bytes.empty()) {
    const Channel::Moved moved = channel_.send(bytes);
    bytes.remove_prefix(moved.bytes);
    if (moved.stop == Channel::Stop::broken) return KJ_EXCEPTION(DISCONNECTED, "the peer has gone");
    if (moved.stop != Channel::Stop::blocked) continue;

    kj::Promise<void> room = observer_.whenBecomesWritable();
    if (stall_timeout_) {
      room = room.exclusiveJoin(timer_.afterDelay(*stall_timeout_).then([] {
        return kj::Promise<void>(KJ_EXCEPTION(DISCONNECTED, "the peer reads nothing"));
      }));
    }
    return room.then([this, bytes] { return write(bytes); });
  }
  return kj::READY_NOW;
}

void Socket::finish_receiving() const { shutdown(channel_.fd(), SHUT_RD); }

bool Socket::has_peer_finished() const { return is_ready_for(POLLRDHUP); }

bool Socket::is_silent() const { return !is_ready_for(POLLIN); }

bool Socket::is_ready_for(short events) const {
  pollfd question{.fd = channel_.fd(), .events = events};
  return poll(&question, 1, 0) > 0;
}

}  // namespace bohm::actors::http
