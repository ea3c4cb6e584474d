// The server's end of a connection, for a test to play by hand. It uses only the stock Cap'n Proto
// reader and builder, so it also checks the client's own encoding.
#pragma once

#include <arpa/inet.h>
#include <capnp/message.h>
#include <capnp/serialize.h>
#include <doctest/doctest.h>
#include <kj/io.h>
#include <sys/socket.h>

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

class MockServer {
 public:
  // One that does not listen holds a loopback port where connections are refused.
  explicit MockServer(bool listens = true)
      : listener_(::socket(AF_INET, SOCK_STREAM | SOCK_CLOEXEC, 0)) {
    sockaddr_in local{.sin_family = AF_INET, .sin_addr = {htonl(INADDR_LOOPBACK)}};
    auto* const generic = reinterpret_cast<sockaddr*>(&local);
    socklen_t size = sizeof local;
    REQUIRE(::bind(listener_, generic, size) == 0);
    REQUIRE(::getsockname(listener_, generic, &size) == 0);
    if (listens) REQUIRE(::listen(listener_, 1) == 0);
    address_ = "127.0.0.1:" + std::to_string(ntohs(local.sin_port));
  }

  [[nodiscard]] const std::string& address() const { return address_; }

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

  void hang_up() {
    ::shutdown(peer(), SHUT_WR);
    peer_ = nullptr;
  }

 private:
  int peer() {
    if (peer_ == nullptr) {
      peer_ = kj::AutoCloseFd(::accept4(listener_, nullptr, nullptr, SOCK_CLOEXEC));
    }
    return peer_;
  }

  kj::AutoCloseFd listener_;
  kj::AutoCloseFd peer_;
  std::string address_;
};

}  // namespace bohm::test
