// A client on a raw socket, which sends any bytes.
#pragma once

#include <arpa/inet.h>
#include <capnp/serialize.h>
#include <doctest/doctest.h>
#include <sys/socket.h>

#include <array>
#include <optional>
#include <string>
#include <vector>

#include "actors/gateway/descriptor.h"
#include "actors/server.h"
#include "schema/frame.h"
#include "schema/wire.capnp.h"

namespace bohm::test {

inline bool is_sign_of_life(schema::Response::Reader response) {
  return response.getMore() && response.isOutcomes() && response.getOutcomes().size() == 0;
}

class Peer {
 public:
  explicit Peer(const actors::Server& server) : socket_(::socket(AF_INET, SOCK_STREAM, 0)) {
    const timeval patience{60, 0};
    setsockopt(socket_.get(), SOL_SOCKET, SO_RCVTIMEO, &patience, sizeof patience);
    const sockaddr_in address{AF_INET, htons(server.address().port), {htonl(INADDR_LOOPBACK)}};
    REQUIRE(connect(socket_.get(), reinterpret_cast<const sockaddr*>(&address), sizeof address) ==
            0);
  }

  void send(std::string_view bytes) {
    ::send(socket_.get(), bytes.data(), bytes.size(), MSG_NOSIGNAL);
  }
  void finish_sending() { shutdown(socket_.get(), SHUT_WR); }

  // It lasts until the next. None if the server has closed the connection.
  std::optional<schema::Response::Reader> receive() {
    message_.reset();
    buffer_.erase(0, std::exchange(used_, 0));
    for (std::array<char, 65536> piece;;) {
      const schema::Frame frame = schema::measure_frame(buffer_, schema::MAX_RESPONSE_BYTES);
      if (frame.state == schema::Frame::State::complete) {
        used_ = frame.bytes;
        break;
      }
      const ssize_t count = recv(socket_.get(), piece.data(), piece.size(), 0);
      REQUIRE((count >= 0 || errno == ECONNRESET));
      if (count <= 0) return std::nullopt;
      buffer_.append(piece.data(), count);
    }
    const auto* const begin = reinterpret_cast<const capnp::word*>(buffer_.data());
    return message_.emplace(kj::arrayPtr(begin, used_ / 8)).getRoot<schema::Response>();
  }

  // The code of the next response or of its first outcome, or what else it is.
  std::string verdict() {
    auto response = receive();
    while (response && is_sign_of_life(*response)) response = receive();
    if (!response) return "closed";
    if (response->isError()) return response->getError().getCode();
    if (response->isAuthenticated()) return "authenticated";
    if (!response->isOutcomes()) return response->isRows() ? "rows" : "status";
    const schema::Outcome::Reader outcome = response->getOutcomes()[0];
    return outcome.hasProblem() ? outcome.getProblem().getCode().cStr() : "committed";
  }

  std::string ask(std::string_view bytes) {
    send(bytes);
    return verdict();
  }

  // The timestamps of the outcomes of one request.
  std::vector<std::uint64_t> timestamps() {
    std::vector<std::uint64_t> all;
    for (auto response = receive(); response; response = receive()) {
      for (const auto outcome : response->getOutcomes()) all.push_back(outcome.getTs());
      if (!response->getMore()) break;
    }
    return all;
  }

 private:
  actors::Descriptor socket_;
  std::string buffer_;
  std::size_t used_ = 0;
  std::optional<capnp::FlatArrayMessageReader> message_;
};

}  // namespace bohm::test
