// A free port on loopback, which stays ours for as long as this lives.
#pragma once

#include <netinet/in.h>
#include <sys/socket.h>

#include "actors/gateway/descriptor.h"
#include "schema/address.h"

namespace bohm::test {

[[nodiscard]] inline sockaddr_in loopback_at(std::uint16_t port) {
  return {.sin_family = AF_INET, .sin_port = htons(port), .sin_addr = {htonl(INADDR_LOOPBACK)}};
}

[[nodiscard]] inline actors::Descriptor make_tcp_socket() {
  return actors::Descriptor::require(
      ::socket(AF_INET, SOCK_STREAM | SOCK_NONBLOCK | SOCK_CLOEXEC, 0), "socket");
}

// Its socket is bound and does not listen, so connections are refused. A server that sets
// SO_REUSEADDR may listen there, and again after a restart, with no race against other tests.
class Port {
 public:
  Port() {
    const int on = 1;
    sockaddr_in bound = loopback_at(0);
    socklen_t size = sizeof bound;
    if (::setsockopt(socket(), SOL_SOCKET, SO_REUSEADDR, &on, sizeof on) != 0 ||
        ::bind(socket(), reinterpret_cast<sockaddr*>(&bound), size) != 0 ||
        ::getsockname(socket(), reinterpret_cast<sockaddr*>(&bound), &size) != 0) {
      throw std::system_error(errno, std::generic_category(), "cannot reserve a port");
    }
    number_ = ntohs(bound.sin_port);
  }

  [[nodiscard]] schema::Address address() const { return {"127.0.0.1", number_}; }
  [[nodiscard]] int socket() const { return socket_.get(); }

 private:
  actors::Descriptor socket_ = make_tcp_socket();
  std::uint16_t number_ = 0;
};

}  // namespace bohm::test
