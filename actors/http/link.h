// An HTTP connection's own connection to the gateway.
#pragma once

#include <cstdint>
#include <string>
#include <vector>

#include "actors/http/socket.h"
#include "config/security.h"

namespace bohm::actors::http {

class Link {
 public:
  Link(kj::UnixEventPort& port, Descriptor socket, const config::Token& token);

  // Whether it can take another request, once all the earlier ones are answered.
  [[nodiscard]] bool suits(const config::Token& token) const;

  // They go out while responses come in, since the gateway reads nothing from a client that lags.
  void send(std::string frames);

  // The next response, which lasts until the next call of a method. Empty if the link has ended.
  [[nodiscard]] kj::Promise<std::string_view> receive();

  void release_buffer();
  [[nodiscard]] std::size_t buffer_bytes() const;

 private:
  [[nodiscard]] char* received() { return reinterpret_cast<char*>(words_.data()); }
  void drop_last_frame();

  Socket socket_;
  const config::Token* token_;
  std::string unsent_;
  kj::Promise<void> sending_ = kj::READY_NOW;

  std::vector<std::uint64_t> words_;  // A frame must be aligned.
  std::size_t received_bytes_ = 0;
  std::size_t last_frame_bytes_ = 0;
  bool has_ended_ = false;
};

}  // namespace bohm::actors::http
