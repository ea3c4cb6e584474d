// gRPC over HTTP/2 to one member of etcd. It carries one call at a time, so that none waits behind
// another's bytes, and the caller's own thread moves them.
#pragma once

#include <chrono>
#include <cstdint>
#include <optional>
#include <span>

#include "actors/etcd/link.h"

struct nghttp2_session;

namespace bohm::etcd {

using Clock = std::chrono::steady_clock;

// Returns when one of the sockets is ready, at `deadline`, or on a signal.
void await_any(std::span<pollfd> sockets, Clock::time_point deadline);

// How a call has ended.
struct Status {
  enum class Code {
    ok = 0,
    cancelled = 1,
    unknown = 2,
    invalid_argument = 3,
    deadline_exceeded = 4,
    not_found = 5,
    permission_denied = 7,
    resource_exhausted = 8,
    out_of_range = 11,
  };

  Code code = Code::unknown;
  std::string message;
};

// For one thread at a time. Anything may throw Broken.
class Connection {
 public:
  Connection(const addrinfo& target, const schema::Address& member, ssl_ctx_st* tls);
  Connection(const Connection&) = delete;
  Connection& operator=(const Connection&) = delete;

  // Moves what bytes it can without waiting.
  void advance();
  [[nodiscard]] pollfd awaited() const { return link_.awaited(); }

  // Waits until there may be more to move, and moves it. False once `deadline` has passed.
  [[nodiscard]] bool advance_until(Clock::time_point deadline);

  // The member has greeted us, which one that is paused does not, and has not said goodbye.
  [[nodiscard]] bool takes_calls() const;

  // The call before it must have ended. With no `deadline`, answers come for as long as it lives.
  void start(std::string_view method, std::string_view request,
             std::optional<Clock::time_point> deadline);

  [[nodiscard]] std::optional<std::string> take_answer();
  [[nodiscard]] bool has_ended() const { return call_.ended; }
  [[nodiscard]] const Status& status() const { return call_.status; }

  // Whether the call was given up for sending more than Client::max_response_bytes.
  [[nodiscard]] bool has_overflowed() const { return call_.overflowed; }

 private:
  struct Callbacks;
  struct Call {
    std::int32_t stream = 0;
    std::string request;
    std::size_t sent = 0;
    bool stays_open = false;
    std::string received;
    std::size_t taken = 0;
    bool overflowed = false;
    bool ended = false;
    Status status;
  };

  void receive();
  void send();

  Link link_;
  std::string authority_;
  std::unique_ptr<nghttp2_session, void (*)(nghttp2_session*)> session_;
  bool greeted_ = false;
  Call call_;
};

}  // namespace bohm::etcd
