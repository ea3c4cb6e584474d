// The half of a Connection that threads share: the queue, its bounds, and who drives.
#include "client/connection.h"

#include <sys/epoll.h>
#include <sys/socket.h>

#include <stdexcept>

#include "client/loop.h"

namespace bohm::client {
namespace {

// Large enough to spread the cost of a request, and small enough for the server to start on one
// while the next is filled.
constexpr std::size_t full_request_bytes = 64U << 10U;

// With this many unanswered, a request that is not full gathers calls until the next answer. It
// could not overtake them anyway.
constexpr std::size_t max_eager_requests = 8;

constexpr std::size_t max_spare_exchanges = 16;
constexpr std::size_t callback_extra_calls = 1U << 20U;
constexpr std::size_t callback_extra_bytes = 256U << 20U;

Options checked(Options options) {
  if (options.max_held_calls == 0 || options.max_held_bytes == 0) {
    throw std::invalid_argument("max_held_calls and max_held_bytes must be at least 1");
  }
  return options;
}

bool reaches(std::size_t held, std::size_t limit, std::size_t extra) {
  return held >= extra && held - extra >= limit;
}

}  // namespace

Connection::Connection(std::string_view addresses, Options options)
    : options_(checked(std::move(options))),
      dialer_(addresses, options_.connect_timeout, options_.reconnect_timeout,
              options_.silence_timeout, options_.token, options_.tls),
      socket_(dialer_.dial()),
      loop_(options_.loop) {}

Connection::~Connection() {
  Lock lock(mutex_);
  progressed_.wait(lock, [&] { return driver_ == Driver::none; });
  driver_ = Driver::caller;  // Keeps the loop out from here on.
  lock.unlock();
  watch(0);
  if (loop_) loop_->forget(*this);
}

Outcome Connection::call(std::string_view procedure, Arguments arguments,
                         const CallOptions& options) {
  Outcome result;
  const auto keep = [&result](Outcome&& outcome) { result = std::move(outcome); };
  queue_and_wait([&] { queue_call(procedure, arguments, keep, options); });
  return result;
}

void Connection::call_async(std::string_view procedure, Arguments arguments, Callback&& callback,
                            const CallOptions& options) {
  if (!callback) throw std::invalid_argument("call_async needs a callback");
  Lock lock(mutex_);
  wait_for_room(lock);
  need_loop();
  queue_call(procedure, arguments, std::move(callback), options);
  ask_for_turn();
}

void Connection::query(std::string_view frame, Pace pace,
                       const std::function<void(Response&)>& read) {
  Query query{pace, read};
  queue_and_wait([&] {
    Exchange& exchange = queue_exchange();
    exchange.request.assign(frame);
    exchange.query = &query;
    exchange.bytes = frame.size();
    held_bytes_ += frame.size();
    ++issued_;
  });
  if (query.failure) std::rethrow_exception(query.failure);
}

void Connection::wait() {
  Lock lock(mutex_);
  forbid_in_callback();
  progressed_.wait(lock, [&] { return finished_ == issued_; });
  if (callback_exception_) std::rethrow_exception(std::exchange(callback_exception_, nullptr));
}

void Connection::drain() noexcept {
  Lock lock(mutex_);
  if (in_callback()) std::terminate();  // The wait could never end.
  progressed_.wait(lock, [&] { return finished_ == issued_; });
}

void Connection::close() {
  const Lock lock(mutex_);
  dialer_.cancel();
  // Whoever drives next, or is blocked on the socket now, finds it ended.
  if (socket_.fd != nullptr) ::shutdown(socket_.fd, SHUT_RDWR);
}

void Connection::on_ready(bool readable) {
  Lock lock(mutex_);
  drive_as_loop(lock, readable);
}

void Connection::on_turn() {
  Lock lock(mutex_);
  asked_for_turn_ = false;
  drive_as_loop(lock, false);
}

// It reads first, since it may be this thread that has not been listening.
void Connection::on_alarm() {
  Lock lock(mutex_);
  has_alarm_ = false;
  drive_as_loop(lock, true, true);
}

bool Connection::in_callback() const {
  return (loop_ && loop_->is_this_thread()) ||
         (driver_ == Driver::caller && caller_ == std::this_thread::get_id());
}

void Connection::forbid_in_callback() const {
  if (in_callback()) throw std::logic_error("a callback cannot wait for a client: use call_async");
}

void Connection::wait_for_room(Lock& lock) {
  const auto full = [&](std::size_t extra_calls, std::size_t extra_bytes) {
    return reaches(issued_ - finished_, options_.max_held_calls, extra_calls) ||
           reaches(held_bytes_, options_.max_held_bytes, extra_bytes);
  };
  if (!full(0, 0)) return;
  if (!in_callback()) {
    progressed_.wait(lock, [&] { return !full(0, 0); });
  } else if (full(callback_extra_calls, callback_extra_bytes)) {
    throw Error("queue_full", "callbacks have queued more calls than the client may hold");
  }
}

void Connection::need_loop() {
  if (!loop_) loop_ = make_loop();
}

Connection::Exchange& Connection::queue_exchange() {
  if (spare_.empty()) return queued_.emplace_back();
  queued_.splice(queued_.end(), spare_, spare_.begin());
  return queued_.back();
}

void Connection::queue_call(std::string_view procedure, Arguments arguments, Callback&& callback,
                            const CallOptions& options) {
  std::size_t bytes = 0;
  try {
    bytes = measure_call(procedure, arguments, options.id);
  } catch (const Error& error) {
    Exchange& exchange = queue_exchange();
    exchange.withheld.push_back(
        {.status = Status::refused, .code = error.code(), .reason = error.what()});
    exchange.callbacks.push_back(std::move(callback));
    ++issued_;
    return;
  }

  const bool joins = !queued_.empty() && queued_.back().is_calls() &&
                     queued_.back().bytes + bytes <= full_request_bytes &&
                     queued_.back().request.suits(options);
  Exchange& exchange = joins ? queued_.back() : queue_exchange();
  exchange.request.add_call(procedure, arguments, options, bytes);
  exchange.callbacks.push_back(std::move(callback));
  exchange.bytes += bytes;
  held_bytes_ += bytes;
  ++issued_;
}

template <typename Queue>
void Connection::queue_and_wait(Queue queue) {
  Lock lock(mutex_);
  forbid_in_callback();
  wait_for_room(lock);
  if (finished_ == issued_ && driver_ == Driver::none) {
    queue();
    drive_as_caller(lock);
    return;
  }
  need_loop();
  queue();
  ask_for_turn();
  const std::uint64_t ticket = issued_;
  progressed_.wait(lock, [&] { return finished_ >= ticket; });
}

bool Connection::has_request_to_take() const {
  if (queued_.empty() || !sending_.empty()) return false;
  return queued_.size() > 1 || sent_.size() < max_eager_requests;
}

void Connection::ask_for_turn() {
  // A driver looks at the queue as it leaves.
  if (driver_ != Driver::none || asked_for_turn_ || !(dialed_ || has_request_to_take())) return;
  asked_for_turn_ = true;
  loop_->ask_for_turn(*this);
}

void Connection::take_requests() {
  while (!queued_.empty() && (queued_.size() > 1 || sent_.size() < max_eager_requests)) {
    if (queued_.front().is_calls()) queued_.front().request.seal(options_.stale);
    sending_.splice(sending_.end(), queued_, queued_.begin());
  }
}

void Connection::publish_progress() {
  for (Exchange& exchange : done_) held_bytes_ -= std::exchange(exchange.bytes, 0);
  spare_.splice(spare_.begin(), done_);
  while (spare_.size() > max_spare_exchanges) spare_.pop_back();
  made_progress_ |= newly_finished_ != 0;
  finished_ += std::exchange(newly_finished_, 0);
  progressed_.notify_all();
}

void Connection::drive_as_caller(Lock& lock) {
  driver_ = Driver::caller;
  caller_ = std::this_thread::get_id();
  take_requests();
  lock.unlock();

  // Blocking is safe: with one request outstanding, the server has nothing to write until it has
  // read it all.
  watch(0);
  check_quiet_socket();
  for (;;) {
    send(0);
    finish_unanswerable();
    if (sent_.empty() && sending_.empty()) break;
    if (connected()) {
      if (!receive(0)) check_silence();
    } else {
      Dialed dialed = redial(std::exchange(made_progress_, false));
      const Lock adopting(mutex_);
      adopt(std::move(dialed));
    }
  }

  lock.lock();
  publish_progress();
  driver_ = Driver::none;
  ask_for_turn();
}

void Connection::drive_as_loop(Lock& lock, bool readable, bool alarmed) {
  if (driver_ != Driver::none) return;
  driver_ = Driver::loop;

  if (dialed_) {
    if (redialing_.joinable()) redialing_.join();
    adopt(*std::exchange(dialed_, std::nullopt));
  }
  if (readable) {
    lock.unlock();
    if (!receive(MSG_DONTWAIT) && alarmed) check_silence();
    run_after_callbacks();
    lock.lock();
    publish_progress();
  }
  if (has_request_to_take()) take_requests();
  if (!sending_.empty()) {
    lock.unlock();
    check_quiet_socket();
    send(MSG_DONTWAIT);
    // It reads even while it cannot write, or two full socket buffers would wait for each other.
    if (connected()) watch(sending_.empty() || server_stopping_ ? EPOLLIN : EPOLLIN | EPOLLOUT);
    finish_unanswerable();
    run_after_callbacks();
    lock.lock();
    publish_progress();
  }
  if (needs_server() && !redialing_.joinable()) start_redialing();
  if (!has_alarm_ && minds_silence()) {
    has_alarm_ = true;
    loop_->set_alarm(*this, dialer_.silence_check_interval());
  }

  driver_ = Driver::none;
  progressed_.notify_all();
  ask_for_turn();
}

}  // namespace bohm::client
