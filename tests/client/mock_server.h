// The server's end of a connection, for a test to play by hand. It uses only the stock Cap'n Proto
// reader and builder, so it also checks the client's own encoding.
#pragma once

#include <arpa/inet.h>
#include <capnp/message.h>
#include <capnp/serialize.h>
#include <doctest/doctest.h>
#include <kj/io.h>
#include <sys/socket.h>

#include <array>
#include <cstdint>
#include <string>
#include <string_view>

#include "schema/wire.capnp.h"

namespace bohm::test {

template <class Build>
std::string response_frame(Build build) {
  capnp::MallocMessageBuilder message;
  build(message.initRoot<schema::Response>());
  const auto words = capnp::messageToFlatArray(message);
  return {words.asChars().begin(), words.asChars().size()};
}

inline std::string committed_frame(unsigned count, std::uint64_t first_ts = 1, bool more = false) {
  return response_frame([&](schema::Response::Builder response) {
    response.setMore(more);
    for (auto outcome : response.initOutcomes(count)) {
      outcome.setStatus(schema::Outcome::Kind::COMMITTED);
      outcome.setTs(first_ts++);
    }
  });
}

inline std::string error_frame(const char* code, const char* reason) {
  return response_frame([&](schema::Response::Builder response) {
    auto problem = response.initError();
    problem.setCode(code);
    problem.setReason(reason);
  });
}

inline std::string not_leader_frame(const std::string& leader) {
  return response_frame([&](schema::Response::Builder response) {
    auto problem = response.initError();
    problem.setCode("not_leader");
    problem.setReason("it follows");
    problem.setLeader(leader);
  });
}

class MockServer {
 public:
  // While it does not listen, it holds a loopback port where connections are refused. A real server
  // may then be given that port.
  explicit MockServer(bool listens = true) : holder_(bind_socket()) {
    if (listens) listen();
  }

  void listen() {
    listener_ = bind_socket();
    REQUIRE(::listen(listener_, 1) == 0);
  }

  // The connection that it has already goes on.
  void stop_listening() {
    peer();
    listener_ = nullptr;
  }

  [[nodiscard]] std::string address() const { return "127.0.0.1:" + std::to_string(ntohs(port_)); }

  // Waits for the next request, and returns what `read` makes of it.
  template <class Read>
  auto receive(Read read) {
    capnp::StreamFdMessageReader message(peer(), {.nestingLimit = 128});
    return read(message.getRoot<schema::Request>());
  }

  // Waits for the next request, and returns how many calls it has.
  unsigned receive_calls() {
    return receive([](schema::Request::Reader request) { return request.getCalls().size(); });
  }

  void send(std::string_view bytes) {
    CHECK(::send(peer(), bytes.data(), bytes.size(), MSG_NOSIGNAL) == std::ssize(bytes));
  }

  // Waits for the client to send or to close. False if it has closed.
  [[nodiscard]] bool has_request() {
    char byte = 0;
    return ::recv(peer(), &byte, 1, MSG_PEEK) == 1;
  }

  // Throws away what the client sends, until it closes.
  void drain() {
    for (std::array<char, 4096> bytes{}; ::recv(peer(), bytes.data(), bytes.size(), 0) > 0;) {
    }
  }

  // The next request is taken from a new connection.
  void hang_up() {
    ::shutdown(peer(), SHUT_WR);
    peer_ = nullptr;
  }

 private:
  kj::AutoCloseFd bind_socket() {
    kj::AutoCloseFd fd(::socket(AF_INET, SOCK_STREAM | SOCK_CLOEXEC, 0));
    const int on = 1;
    REQUIRE(::setsockopt(fd, SOL_SOCKET, SO_REUSEADDR, &on, sizeof on) == 0);
    sockaddr_in local{
        .sin_family = AF_INET, .sin_port = port_, .sin_addr = {htonl(INADDR_LOOPBACK)}};
    auto* const generic = reinterpret_cast<sockaddr*>(&local);
    socklen_t size = sizeof local;
    REQUIRE(::bind(fd, generic, size) == 0);
    REQUIRE(::getsockname(fd, generic, &size) == 0);
    port_ = local.sin_port;
    return fd;
  }

  int peer() {
    if (peer_ == nullptr) {
      peer_ = kj::AutoCloseFd(::accept4(listener_, nullptr, nullptr, SOCK_CLOEXEC));
    }
    return peer_;
  }

  in_port_t port_ = 0;
  kj::AutoCloseFd holder_;
  kj::AutoCloseFd listener_;
  kj::AutoCloseFd peer_;
};

}  // namespace bohm::test
