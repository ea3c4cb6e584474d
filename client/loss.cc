// What a Connection does when its server goes: which calls are sent again, and where.
#include <sys/socket.h>

#include <algorithm>
#include <cerrno>

#include "client/connection.h"

namespace bohm::client {
namespace {

// Longer than a busy client leaves between calls, and shorter than a server takes to restart.
constexpr std::chrono::milliseconds quiet_time{1};

}  // namespace

// Nobody watches the socket between blocking calls. Sent to a server that has gone meanwhile, the
// next call would be unknown for nothing.
void Connection::check_quiet_socket() {
  if (watched_events_ != 0 || !connected()) return;
  const auto now = std::chrono::steady_clock::now();
  if (now - std::exchange(last_used_, now) < quiet_time) return;
  char byte = 0;
  const ssize_t count = ::recv(socket_.fd, &byte, 1, MSG_PEEK | MSG_DONTWAIT);
  if (count == 0 || (count < 0 && errno != EAGAIN && errno != EINTR)) receive(MSG_DONTWAIT);
}

void Connection::lose(std::string_view code, const std::string& cause) {
  if (!connected()) return;
  watch(0);
  {
    const Lock lock(mutex_);
    socket_.fd = nullptr;
  }
  loss_.emplace(std::string(code), "lost the connection to " + socket_.address + ": " + cause);
  ended_ = code != connection_lost_code || !reconnects();
  server_stopping_ = holding_back_ = false;

  // The server runs nothing of a frame that it has only part of, so sending_ is as good as new.
  sent_bytes_ = 0;
  held_back_.splice(held_back_.end(), sent_);
  for (Exchange& exchange : held_back_) take_back(exchange);
  sending_.splice(sending_.begin(), held_back_);
  finish_unanswerable();
}

// Makes a request that was sent ready to go again, or else settles it.
void Connection::take_back(Exchange& exchange) {
  if (exchange.settled()) return;
  const std::size_t open_calls = exchange.callbacks.size() - exchange.answered;
  if (!exchange.request.has_ids() || open_calls == 0) {
    settle(exchange, Status::unknown, *loss_);
    return;
  }
  const auto refusals = std::ranges::count(exchange.withheld, Status::refused, &Outcome::status);
  if (static_cast<std::size_t>(refusals) < open_calls) exchange.may_have_run = true;
  exchange.withheld.clear();
  exchange.has_outcomes = false;
  exchange.request.keep_last(open_calls);
}

// Gives `problem` to whatever has no answer yet.
void Connection::settle(Exchange& exchange, Status status, const Error& problem) {
  if (exchange.query != nullptr) {
    exchange.query->failure =
        std::make_exception_ptr(ConnectionError(loss_->code(), loss_->what()));
  }
  exchange.withheld.resize(exchange.callbacks.size() - exchange.answered,
                           {.status = status, .code = problem.code(), .reason = problem.what()});
  exchange.request.clear();
}

void Connection::settle_unsent() {
  const Error not_sent(std::string(not_sent_code), loss_->what());
  for (Exchange& exchange : sending_) {
    if (exchange.settled()) continue;
    if (exchange.may_have_run) {
      settle(exchange, Status::unknown, *loss_);
    } else {
      settle(exchange, Status::refused, not_sent);
    }
  }
}

bool Connection::reconnects() const {
  return options_.reconnect_timeout.count() > 0 && !dialer_.cancelled();
}

bool Connection::needs_server() const { return !connected() && !ended_ && !sending_.empty(); }

Connection::Dialed Connection::redial(bool afresh) {
  if (afresh) dialer_.start_afresh();
  try {
    return {.socket = dialer_.redial()};
  } catch (const std::exception& error) {
    return {.failure = error.what()};
  }
}

// Not on the loop's thread, which other clients may share.
void Connection::start_redialing() {
  const auto run = [this, afresh = std::exchange(made_progress_, false)] {
    Dialed dialed = redial(afresh);
    const Lock lock(mutex_);
    dialed_ = std::move(dialed);
    ask_for_turn();
  };
  try {
    redialing_ = std::thread(run);
  } catch (const std::system_error& error) {
    dialed_ = {.failure = std::string("cannot start a thread: ") + error.what()};
  }
}

void Connection::adopt(Dialed dialed) {
  if (dialed.socket.fd == nullptr || dialer_.cancelled()) {
    const std::string reason = loss_->what();
    loss_.emplace(std::string(connection_lost_code),
                  dialed.failure.empty() ? reason : reason + "; " + dialed.failure);
    ended_ = true;
    return;
  }
  socket_ = std::move(dialed.socket);
  input_ = {};
  loss_.reset();
}

}  // namespace bohm::client
