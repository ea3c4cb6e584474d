// The half of a Connection that only its driver runs: the socket, and handing out the answers.
#include <sys/socket.h>
#include <sys/uio.h>

#include <algorithm>
#include <array>
#include <cerrno>
#include <system_error>

#include "client/connection.h"
#include "client/loop.h"
#include "client/response.h"

namespace bohm::client {
namespace {

constexpr std::size_t max_parts_in_write = 64;

std::string describe_errno(int error) { return std::generic_category().message(error); }

// Whether `outcome` also holds for an earlier attempt at the same call. A server that turns a call
// away has mostly not looked for its id, and may have had another application then.
bool covers_earlier_attempt(const Outcome& outcome) {
  return outcome.committed() || outcome.ts != 0 || outcome.code == "id_reused" ||
         outcome.code == "not_read_only" || outcome.code == "no_such_state";
}

}  // namespace

void Connection::send(int flags) {
  while (connected() && !server_stopping_) {
    mark_sent(0);
    std::array<iovec, max_parts_in_write> parts;
    std::size_t count = 0;
    std::size_t skip = sent_bytes_;
    for (const Exchange& exchange : sending_) {
      if (count + 2 > parts.size()) break;
      for (std::string_view part : exchange.request.parts()) {
        const std::size_t skipped = std::min(skip, part.size());
        skip -= skipped;
        part.remove_prefix(skipped);
        if (!part.empty()) parts[count++] = {const_cast<char*>(part.data()), part.size()};
      }
    }
    if (count == 0) return;

    const ssize_t written = socket_.send(std::span(parts).first(count), flags);
    if (written >= 0) {
      heard_ |= sent_.empty();  // No answer is due until a request is whole.
      mark_sent(written);
    } else if (errno != EINTR) {
      // Answers may have arrived before a failure, so it is the reading that ends the connection.
      if (errno != EAGAIN) ::shutdown(socket_.fd, SHUT_RDWR);
      return;
    }
  }
}

void Connection::mark_sent(std::size_t bytes) {
  sent_bytes_ += bytes;
  while (!sending_.empty()) {
    const auto [head, body] = sending_.front().request.parts();
    if (sent_bytes_ < head.size() + body.size()) return;
    sent_bytes_ -= head.size() + body.size();
    sent_.splice(sent_.end(), sending_, sending_.begin());
  }
}

bool Connection::receive(int flags) {
  const bool came = connected() && receive_once(flags);
  while (connected() && socket_.holds_input()) receive_once(flags);
  return came;
}

bool Connection::receive_once(int flags) {
  const ssize_t count = socket_.receive(input_.space(), flags);
  if (count < 0 && (errno == EAGAIN || errno == EINTR)) return false;
  if (count <= 0) {
    const std::string cause = count == 0 ? "the server closed it" : describe_errno(errno);
    lose(dialer_.cancelled() ? "the client closed it" : cause);
    return false;
  }

  heard_ = true;
  input_.filled(count);
  try {
    for (std::string_view frame; connected() && !(frame = input_.next_frame()).empty();) {
      Response response(frame);
      dispatch(response);
      finish_unanswerable();
    }
  } catch (const BadResponse& error) {
    end(Ending::broken, "bad_response", std::string("a response is wrong: ") + error.what());
  } catch (const kj::Exception& error) {
    end(Ending::broken, "bad_response",
        std::string("a response is malformed: ") + error.getDescription().cStr());
  } catch (const std::bad_alloc&) {
    lose("there is no memory for a response");
  }
  return true;
}

void Connection::dispatch(Response& response) {
  if (response.is_error()) return dispatch_error(response);
  if (std::exchange(greeting_unanswered_, false)) return response.authenticated();
  if (sent_.empty()) throw BadResponse("nothing was asked");
  Exchange& exchange = sent_.front();

  if (exchange.query != nullptr) {
    exchange.has_answers = true;
    exchange.query->read(response);
  } else {
    const auto outcomes = response.outcomes();
    const std::size_t waiting = exchange.awaited();
    if (outcomes.size() > waiting || (!response.more() && outcomes.size() < waiting)) {
      throw BadResponse("it does not have one outcome for each call");
    }
    exchange.has_answers |= outcomes.size() != 0;
    for (unsigned at = 0; at < outcomes.size(); ++at) {
      take(exchange, response.outcome(outcomes, at));
    }
  }
  if (!response.more()) finish_request();
}

void Connection::dispatch_error(Response& response) {
  if (response.more()) throw BadResponse("an error promises more");
  const Error error = response.error();
  const std::string& code = error.code();
  if (code == "not_leader") dialer_.redirect(response.leader());
  if (code == "not_leader" || code == "no_leader" || code == "idle" ||
      code == "too_many_connections") {
    return end(Ending::put_off, code, error.what());
  }
  if (code == "bad_frame" || code == "unauthenticated" || code == "tls_required") {
    return end(Ending::turned_away, code, error.what());
  }

  // If the server needed the token, it would have closed.
  if (std::exchange(greeting_unanswered_, false)) return;
  if (sent_.empty()) return end(Ending::broken, code, error.what());
  refuse_request(error);
}

// The first in sent_.
void Connection::refuse_request(const Error& error) {
  Exchange& exchange = sent_.front();
  if (exchange.query != nullptr) {
    exchange.query->failure = std::make_exception_ptr(error);
  } else if (exchange.has_answers) {
    throw BadResponse("an error follows outcomes");
  }
  while (exchange.awaited() != 0) {
    take(exchange, {.status = Status::refused, .code = error.code(), .reason = error.what()});
  }
  finish_request();
}

void Connection::take(Exchange& exchange, Outcome&& outcome) {
  if (outcome.status == Status::refused && outcome.code == "shutting_down" && reconnects()) {
    server_stopping_ = true;
    holding_back_ |= exchange.request.has_ids();
  }
  if (holding_back_ || !exchange.withheld.empty()) {
    exchange.withheld.push_back(std::move(outcome));
  } else {
    deliver(exchange, std::move(outcome));
  }
}

void Connection::deliver(Exchange& exchange, Outcome&& outcome) {
  if (exchange.may_have_run && !covers_earlier_attempt(outcome)) outcome.status = Status::unknown;
  Callback& callback = exchange.callbacks[exchange.answered++];
  try {
    callback(std::move(outcome));
  } catch (...) {
    keep_exception();
  }
  callback = nullptr;  // What it captured goes before anyone learns that it ran.
  ++newly_finished_;
}

// The first in sent_, to which no more responses will come.
void Connection::finish_request() {
  Exchange& exchange = sent_.front();
  if (holding_back_) {
    if (!exchange.request.has_ids()) exchange.request.clear();
    held_back_.splice(held_back_.end(), sent_, sent_.begin());
    return;
  }
  for (Outcome& outcome : exchange.withheld) deliver(exchange, std::move(outcome));
  if (exchange.query != nullptr) ++newly_finished_;

  exchange.request.clear();
  exchange.callbacks.clear();
  exchange.answered = 0;
  exchange.withheld.clear();
  exchange.has_answers = exchange.may_have_run = false;
  exchange.query = nullptr;
  done_.splice(done_.end(), sent_, sent_.begin());
}

// Ends the requests at the head of the line for which no response will come.
void Connection::finish_unanswerable() {
  if (ended_) settle_unsent();
  mark_sent(0);
  while (!sent_.empty() && sent_.front().settled()) finish_request();
  if (server_stopping_ && sent_.empty()) lose("the server is shutting down");
}

void Connection::watch(std::uint32_t events) {
  if (events == watched_events_) return;
  const int error = loop_->watch(*this, socket_.fd, watched_events_, events);
  if (error == 0 || events == 0) {
    watched_events_ = events;
  } else {
    lose("cannot watch its socket: " + describe_errno(error));
  }
}

void Connection::run_after_callbacks() {
  if (newly_finished_ == 0 || !options_.after_callbacks) return;
  try {
    options_.after_callbacks();
  } catch (...) {
    keep_exception();
  }
}

void Connection::keep_exception() {
  const Lock lock(mutex_);
  if (!callback_exception_) callback_exception_ = std::current_exception();
}

}  // namespace bohm::client
