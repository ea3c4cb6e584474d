// Finds a server among a client's addresses: at first, and again once the connection is lost.
//
// Threads: one at a time, but for the last three methods.
#pragma once

#include <atomic>
#include <chrono>
#include <cstddef>
#include <memory>
#include <optional>
#include <string>
#include <string_view>
#include <vector>

#include "client/client.h"
#include "client/socket.h"
#include "schema/address.h"

namespace bohm::client {

class Dialer {
 public:
  // Throws std::invalid_argument if the comma-separated list, the token or the TLS file is wrong.
  Dialer(std::string_view addresses, std::chrono::milliseconds connect_timeout,
         std::chrono::milliseconds reconnect_timeout,
         std::chrono::milliseconds silence_timeout = {}, const std::string& token = "",
         const std::optional<Tls>& tls = {});

  // Tries each address once. Throws ConnectionError, which says why each one failed. The socket has
  // been sent the token, if there is one.
  [[nodiscard]] Socket dial();

  // Goes round the addresses, leaving the last that answered until last, with growing pauses. It
  // throws likewise once it has spent the reconnect timeout.
  [[nodiscard]] Socket redial();

  // The next redial begins with `leader`, unless that is no address.
  void redirect(std::string_view leader);

  // Until this is called, each redial goes on with the time and the pause that the last one left.
  // So a server that takes connections and serves none is given up too.
  void start_afresh();
  void count_as_spent(std::chrono::milliseconds time) { spent_ += time; }

  // How often to look whether the server has fallen silent. Zero if there is no other to turn to.
  [[nodiscard]] std::chrono::milliseconds silence_check_interval() const;

  [[nodiscard]] bool has_several_addresses() const { return addresses_.size() > 1; }

  void cancel() { cancelled_ = true; }
  [[nodiscard]] bool cancelled() const { return cancelled_; }

 private:
  using Clock = std::chrono::steady_clock;

  void pause(std::chrono::milliseconds at_most);
  [[nodiscard]] std::vector<schema::Address> next_round();
  [[nodiscard]] Socket try_each(std::chrono::milliseconds timeout);

  const std::vector<schema::Address> addresses_;
  const std::chrono::milliseconds connect_timeout_;
  const std::chrono::milliseconds reconnect_timeout_;
  const std::chrono::milliseconds silence_timeout_;
  const std::string greeting_;             // A frame, or nothing.
  const std::shared_ptr<ssl_ctx_st> tls_;  // Or null.

  std::size_t next_ = 0;
  std::string last_answered_;
  std::optional<schema::Address> leader_;  // The last that was named. It need not be in the list.
  bool leader_goes_first_ = false;
  bool has_hurried_ = false;  // To a leader, since the fresh start.
  std::chrono::milliseconds spent_{0};
  std::chrono::milliseconds pause_{0};
  std::atomic<bool> cancelled_ = false;
};

}  // namespace bohm::client
