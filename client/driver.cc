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

// After these errors the server closes the connection, and has run nothing that is unanswered.
bool ends_connection(const Error& error) {
  return error.code() == "bad_frame" || error.code() == "too_many_connections";
}

}  // namespace

void Connection::send(int flags) {
  while (!lost_) {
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

    const msghdr message{.msg_iov = parts.data(), .msg_iovlen = count};
    const ssize_t written = ::sendmsg(socket_.fd, &message, flags | MSG_NOSIGNAL);
    if (written >= 0) {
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

void Connection::receive(int flags) {
  if (lost_) return;
  const std::span<char> space = input_.space();
  const ssize_t count = ::recv(socket_.fd, space.data(), space.size(), flags);
  if (count < 0 && (errno == EAGAIN || errno == EINTR)) return;
  if (count <= 0) {
    std::string cause = count == 0 ? "the server closed it" : describe_errno(errno);
    if (const Lock lock(mutex_); closed_) cause = "the client closed it";
    lose("connection_lost", cause);
    return;
  }

  input_.filled(count);
  try {
    for (std::string_view frame; !lost_ && !(frame = input_.next_frame()).empty();) {
      Response response(frame);
      dispatch(response);
      finish_unanswerable();
    }
  } catch (const BadResponse& error) {
    lose("bad_response", std::string("a response is wrong: ") + error.what());
  } catch (const kj::Exception& error) {
    lose("bad_response", std::string("a response is malformed: ") + error.getDescription().cStr());
  } catch (const std::bad_alloc&) {
    lose("connection_lost", "there is no memory for a response");
  }
}

void Connection::dispatch(Response& response) {
  if (response.is_error()) {
    if (response.more()) throw BadResponse("an error promises more");
    dispatch_error(response.error());
    return;
  }
  if (sent_.empty()) throw BadResponse("nothing was asked");
  Exchange& exchange = sent_.front();

  if (exchange.query != nullptr) {
    exchange.query->read(response);
    if (response.more()) return;
    ++newly_finished_;
  } else {
    const auto outcomes = response.outcomes();
    const std::size_t waiting = exchange.callbacks.size() - exchange.answered;
    if (outcomes.size() > waiting || (!response.more() && outcomes.size() < waiting)) {
      throw BadResponse("it does not have one outcome for each call");
    }
    for (unsigned at = 0; at < outcomes.size(); ++at) {
      deliver(exchange, response.outcome(outcomes, at));
    }
    if (response.more()) return;
  }
  finish(sent_);
}

void Connection::dispatch_error(const Error& error) {
  if (!sent_.empty() && sent_.front().answered > 0) throw BadResponse("an error follows outcomes");
  if (ends_connection(error)) {
    const Error ended(error.code(), socket_.address + " ended the connection: " + error.what());
    lost_ = ended;
    while (!sent_.empty()) fail(sent_, Status::refused, ended);
    lose(error.code(), error.what());
  } else if (sent_.empty()) {
    lose(error.code(), error.what());
  } else {
    fail(sent_, Status::refused, error);
  }
}

void Connection::deliver(Exchange& exchange, Outcome&& outcome) {
  Callback& callback = exchange.callbacks[exchange.answered++];
  try {
    callback(std::move(outcome));
  } catch (...) {
    keep_exception();
  }
  callback = nullptr;  // What it captured goes before anyone learns that it ran.
  ++newly_finished_;
}

void Connection::finish(Exchanges& from) {
  Exchange& exchange = from.front();
  exchange.request.clear();
  exchange.callbacks.clear();
  exchange.answered = 0;
  exchange.query = nullptr;
  exchange.refusal.reset();
  done_.splice(done_.end(), from, from.begin());
}

void Connection::fail(Exchanges& from, Status status, const Error& error) {
  Exchange& exchange = from.front();
  if (exchange.query != nullptr) {
    exchange.query->failure =
        lost_ ? std::make_exception_ptr(ConnectionError(lost_->code(), lost_->what()))
              : std::make_exception_ptr(error);
    ++newly_finished_;
  }
  const Error& problem = exchange.refusal ? *exchange.refusal : error;
  while (exchange.answered < exchange.callbacks.size()) {
    deliver(exchange, {.status = exchange.refusal ? Status::refused : status,
                       .code = problem.code(),
                       .reason = problem.what()});
  }
  finish(from);
}

// Ends the requests at the head of the line for which no response will come.
void Connection::finish_unanswerable() {
  while (!sent_.empty() && sent_.front().refusal) {
    fail(sent_, Status::refused, *sent_.front().refusal);
  }
  if (!lost_) return;
  while (!sent_.empty()) fail(sent_, Status::unknown, *lost_);
  // The server runs nothing of a frame that it has only part of.
  const Error not_sent(std::string(not_sent_code), lost_->what());
  while (!sending_.empty()) fail(sending_, Status::refused, not_sent);
}

void Connection::lose(const std::string& code, const std::string& cause) {
  if (!lost_) lost_.emplace(code, "lost the connection to " + socket_.address + ": " + cause);
  ::shutdown(socket_.fd, SHUT_RDWR);
  watch(0);
  finish_unanswerable();
}

void Connection::watch(std::uint32_t events) {
  if (events == watched_events_) return;
  const int error = loop_->watch(*this, socket_.fd, watched_events_, events);
  if (error == 0 || events == 0) {
    watched_events_ = events;
  } else {
    lose("connection_lost", "cannot watch its socket: " + describe_errno(error));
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
