// What a Connection does when its server goes: which calls are sent again, and where.
#include <sys/socket.h>

#include <algorithm>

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
  while (receive(MSG_DONTWAIT)) {
  }
}

// Calls are sent signs of life. Other requests are not, so only a quick one can be overdue.
bool Connection::minds_silence() const {
  const Exchanges& oldest = sent_.empty() ? sending_ : sent_;
  return connected() && !oldest.empty() &&
         (oldest.front().is_calls() || oldest.front().is_quick_query()) &&
         dialer_.silence_check_interval().count() != 0;
}

// The clock is read here and not for each request, so a silence counts from the first check in it.
void Connection::check_silence() {
  const auto now = std::chrono::steady_clock::now();
  if (std::exchange(heard_, false) || !minds_silence()) silent_since_ = now;
  const auto silence = duration_cast<std::chrono::milliseconds>(now - silent_since_);
  if (!minds_silence() || silence < options_.silence_timeout) return;
  dialer_.count_as_spent(options_.silence_timeout);
  lose("it has been silent for " + std::to_string(options_.silence_timeout.count()) + " ms");
}

void Connection::lose(const std::string& cause) { end(Ending::lost, "connection_lost", cause); }

void Connection::end(Ending ending, std::string_view code, const std::string& cause) {
  if (!connected()) return;
  watch(0);
  {
    const Lock lock(mutex_);
    socket_.fd = nullptr;
  }
  ending_ = ending;
  loss_.emplace(std::string(code),
                was_told() ? socket_.address + " ended the connection: " + cause
                           : "lost the connection to " + socket_.address + ": " + cause);
  ended_ = ending == Ending::broken || ending == Ending::turned_away || !reconnects();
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
  if (exchange.request.has_ids()) {
    const auto refusals = std::ranges::count(exchange.withheld, Status::refused, &Outcome::status);
    exchange.may_have_run |=
        refusals < std::ssize(exchange.withheld) || (!was_told() && exchange.awaited() != 0);
    exchange.withheld.clear();
  }
  const bool is_safe = was_told() || exchange.request.has_ids() || exchange.is_quick_query();
  const bool goes_again =
      is_safe && (exchange.query != nullptr ? !exchange.has_answers : exchange.awaited() != 0);
  if (!goes_again) return settle(exchange, Status::unknown, *loss_);
  exchange.has_answers = false;
  if (exchange.is_calls()) exchange.request.keep_last(exchange.awaited());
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
  const Error not_sent("not_sent", loss_->what());
  for (Exchange& exchange : sending_) {
    if (exchange.settled()) continue;
    if (exchange.may_have_run) {
      settle(exchange, Status::unknown, *loss_);
    } else {
      settle(exchange, Status::refused, was_told() ? *loss_ : not_sent);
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
    loss_ = Error(loss_->code(), dialed.failure.empty() ? reason : reason + "; " + dialed.failure);
    ended_ = true;
    return;
  }
  socket_ = std::move(dialed.socket);
  input_ = {};
  heard_ = true;
  greeting_unanswered_ = !options_.token.empty();
  loss_.reset();
}

}  // namespace bohm::client
