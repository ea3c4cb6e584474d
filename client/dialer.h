// Finds a server among a client's addresses: at first, and again once the connection is lost.
//
// Threads: one at a time, but for cancel and cancelled.
#pragma once

#include <atomic>
#include <chrono>
#include <cstddef>
#include <string_view>
#include <vector>

#include "client/socket.h"
#include "schema/address.h"

namespace bohm::client {

class Dialer {
 public:
  // Throws std::invalid_argument if the comma-separated list is malformed.
  Dialer(std::string_view addresses, std::chrono::milliseconds connect_timeout,
         std::chrono::milliseconds reconnect_timeout);

  // Tries each address once. Throws ConnectionError, which says why each one failed.
  [[nodiscard]] Socket dial();

  // Goes round the addresses, from the one after the last that answered, with growing pauses. It
  // throws likewise once it has spent the reconnect timeout.
  [[nodiscard]] Socket redial();

  // Until this is called, each redial goes on with the time and the pause that the last one left.
  // So a server that takes connections and serves none is given up too.
  void start_afresh();

  void cancel() { cancelled_ = true; }
  [[nodiscard]] bool cancelled() const { return cancelled_; }

 private:
  using Clock = std::chrono::steady_clock;

  [[nodiscard]] Socket try_each(std::chrono::milliseconds timeout);

  const std::vector<schema::Address> addresses_;
  const std::chrono::milliseconds connect_timeout_;
  const std::chrono::milliseconds reconnect_timeout_;
  std::size_t next_ = 0;
  std::chrono::milliseconds spent_{0};
  std::chrono::milliseconds pause_{0};
  std::atomic<bool> cancelled_ = false;
};

}  // namespace bohm::client
