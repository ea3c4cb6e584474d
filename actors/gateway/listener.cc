#include "actors/gateway/listener.h"

#include <fcntl.h>
#include <fmt/core.h>
#include <netdb.h>
#include <netinet/in.h>
#include <netinet/tcp.h>
#include <sys/socket.h>

#include <array>
#include <memory>
#include <stdexcept>

namespace bohm::actors {
namespace {

struct SocketAddress {
  sockaddr_storage storage{};
  socklen_t size = sizeof storage;

  sockaddr* get() { return reinterpret_cast<sockaddr*>(&storage); }

  schema::Address numeric() {
    std::array<char, NI_MAXHOST> host{};
    std::array<char, NI_MAXSERV> port{'0'};
    getnameinfo(get(), size, host.data(), host.size(), port.data(), port.size(),
                NI_NUMERICHOST | NI_NUMERICSERV);
    return {host.data(), static_cast<std::uint16_t>(std::stoi(port.data()))};
  }
};

void set_option(const Descriptor& socket, int level, int option, int value) {
  setsockopt(socket.get(), level, option, &value, sizeof value);
}

Descriptor listen_on(const schema::Address& address) {
  const auto failure = [&](std::string_view why) {
    return std::runtime_error(fmt::format("cannot listen on {}: {}", address.to_string(), why));
  };
  const addrinfo hints{.ai_flags = AI_NUMERICSERV, .ai_socktype = SOCK_STREAM};
  addrinfo* found = nullptr;
  const std::string port = std::to_string(address.port);
  if (const int error = getaddrinfo(address.host.c_str(), port.c_str(), &hints, &found)) {
    throw failure(gai_strerror(error));
  }
  const std::unique_ptr<addrinfo, void (*)(addrinfo*)> owner(found, freeaddrinfo);

  // A name may stand for an address that this machine lacks. One that is in use ends the search:
  // otherwise two servers could each have one address of `localhost`.
  int error = 0;
  for (const addrinfo* at = found; at != nullptr && error != EADDRINUSE; at = at->ai_next) {
    Descriptor socket(::socket(at->ai_family, SOCK_STREAM | SOCK_NONBLOCK | SOCK_CLOEXEC, 0));
    if (socket) {
      set_option(socket, SOL_SOCKET, SO_REUSEADDR, 1);
      if (bind(socket.get(), at->ai_addr, at->ai_addrlen) == 0 &&
          listen(socket.get(), SOMAXCONN) == 0) {
        return socket;
      }
    }
    error = errno;
  }
  throw failure(std::generic_category().message(error));
}

}  // namespace

Listener::Listener(const schema::Address& address)
    : address_(address), socket_(listen_on(address)) {
  // Accepted sockets inherit these. The probes find a peer that has vanished within two minutes.
  set_option(socket_, IPPROTO_TCP, TCP_NODELAY, 1);
  set_option(socket_, SOL_SOCKET, SO_KEEPALIVE, 1);
  set_option(socket_, IPPROTO_TCP, TCP_KEEPIDLE, 60);
  set_option(socket_, IPPROTO_TCP, TCP_KEEPINTVL, 10);
  set_option(socket_, IPPROTO_TCP, TCP_KEEPCNT, 6);

  SocketAddress bound;
  getsockname(socket_.get(), bound.get(), &bound.size);
  address_.port = bound.numeric().port;
}

Listener::Accepted Listener::accept() {
  if (!spare_) spare_ = Descriptor(fcntl(socket_.get(), F_DUPFD_CLOEXEC, 0));

  SocketAddress peer;
  const auto take = [&] {
    return Descriptor(accept4(socket_.get(), peer.get(), &peer.size, SOCK_NONBLOCK | SOCK_CLOEXEC));
  };
  Accepted accepted{take()};
  if (!accepted.socket && (errno == EMFILE || errno == ENFILE)) {
    spare_ = {};
    accepted = {.socket = take(), .borrowed = true};
  }
  if (accepted.socket) accepted.peer = peer.numeric().to_string();
  return accepted;
}

}  // namespace bohm::actors
