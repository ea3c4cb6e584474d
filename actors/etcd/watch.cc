#include "actors/etcd/watch.h"

#include <algorithm>
#include <thread>

#include "actors/etcd/messages.h"

namespace bohm::etcd {
namespace {

// A watch that has died unnoticed looks like one with nothing to tell, so a quiet one is replaced.
constexpr std::chrono::seconds max_watch_silence{5};
constexpr std::chrono::milliseconds watch_retry_interval{50};

}  // namespace

void Watch::await(const Range& range, Revision revision, Clock::time_point deadline) {
  do {
    try {
      listen(range, revision, deadline);
      return;
    } catch (const std::runtime_error&) {
      loan_ = {};
    }
    // One that had begun may have missed something. One that cannot begin must not spin.
    if (std::exchange(latest_, 0) != 0) return;
    std::this_thread::sleep_until(std::min(deadline, Clock::now() + watch_retry_interval));
  } while (Clock::now() < deadline);
}

void Watch::listen(const Range& range, Revision revision, Clock::time_point deadline) {
  if (!members_.is_current(loan_) || Clock::now() > heard_ + max_watch_silence) {
    latest_ = 0;
    loan_ = members_.borrow(deadline);
    loan_.connection->start("/etcdserverpb.Watch/Watch", watch_request(range), std::nullopt);
    heard_ = Clock::now();
  }
  Connection& connection = *loan_.connection;
  connection.advance();
  do {
    while (const auto bytes = connection.take_answer()) {
      const WatchAnswer answer = read_watch_answer(*bytes);
      if (answer.cancelled) throw Broken("it cancelled the watch");
      latest_ = std::max(latest_, answer.revision);
      heard_ = Clock::now();
    }
    if (connection.has_ended()) throw Broken("it ended the watch");
  } while (latest_ <= revision && connection.advance_until(deadline));
}

}  // namespace bohm::etcd
