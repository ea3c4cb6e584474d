#include "client/loop.h"

#include <pthread.h>
#include <sys/epoll.h>
#include <sys/eventfd.h>

#include <algorithm>
#include <array>
#include <cerrno>
#include <system_error>

#include "client/connection.h"

namespace bohm::client {
namespace {

constexpr int max_events = 256;

thread_local const Loop* running_loop = nullptr;

int checked(int result) {
  if (result < 0) throw std::system_error(errno, std::generic_category(), "cannot start a loop");
  return result;
}

}  // namespace

std::shared_ptr<Loop> make_loop() { return std::make_shared<Loop>(); }

Loop::Loop()
    : epoll_(checked(::epoll_create1(EPOLL_CLOEXEC))), wakeup_(checked(::eventfd(0, EFD_CLOEXEC))) {
  // Edge-triggered, so each write wakes the loop and nothing has to read the counter.
  epoll_event event{.events = EPOLLIN | EPOLLET, .data = {.ptr = nullptr}};
  checked(::epoll_ctl(epoll_, EPOLL_CTL_ADD, wakeup_, &event));
  thread_ = std::thread([this] { run(); });
}

Loop::~Loop() {
  {
    const std::lock_guard lock(mutex_);
    stopping_ = true;
  }
  wake();
  thread_.join();
}

bool Loop::is_this_thread() const { return running_loop == this; }

int Loop::watch(Connection& connection, int fd, std::uint32_t before, std::uint32_t after) {
  int operation = EPOLL_CTL_MOD;
  if (before == 0) operation = EPOLL_CTL_ADD;
  if (after == 0) operation = EPOLL_CTL_DEL;
  epoll_event event{.events = after, .data = {.ptr = &connection}};
  return ::epoll_ctl(epoll_, operation, fd, &event) == 0 ? 0 : errno;
}

void Loop::ask_for_turn(Connection& connection) {
  if (is_this_thread()) {
    asked_here_.push_back(&connection);
    return;
  }
  std::unique_lock lock(mutex_);
  asked_.push_back(&connection);
  const bool first = asked_.size() == 1;
  lock.unlock();
  if (first) wake();
}

void Loop::set_alarm(Connection& connection, std::chrono::milliseconds delay) {
  alarms_.emplace(Clock::now() + delay, &connection);
}

void Loop::forget(Connection& connection) {
  std::unique_lock lock(mutex_);
  leaving_.push_back(&connection);
  const std::uint64_t ticket = ++settles_asked_;
  wake();
  settled_.wait(lock, [&] { return settles_done_ >= ticket; });
}

void Loop::wake() { ::eventfd_write(wakeup_, 1); }

void Loop::run() {
  running_loop = this;
  ::pthread_setname_np(::pthread_self(), "bohm-client");
  std::array<epoll_event, max_events> events{};
  std::vector<Connection*> turns;

  for (;;) {
    const int count = ::epoll_wait(epoll_, events.data(), max_events, time_to_wait_ms());
    bool woken = false;
    for (int at = 0; at < count; ++at) {
      if (auto* connection = static_cast<Connection*>(events[at].data.ptr)) {
        connection->on_ready((events[at].events & ~EPOLLOUT) != 0);
      } else {
        woken = true;
      }
    }

    ring_alarms();

    turns.swap(asked_here_);
    std::uint64_t settling = 0;
    if (woken) {
      const std::lock_guard lock(mutex_);
      if (stopping_) return;
      turns.insert(turns.end(), asked_.begin(), asked_.end());
      asked_.clear();
      for (Connection* gone : std::exchange(leaving_, {})) {
        std::erase_if(alarms_, [gone](const auto& alarm) { return alarm.second == gone; });
      }
      if (settles_asked_ > settles_done_) settling = settles_asked_;
    }
    for (Connection* connection : turns) connection->on_turn();
    turns.clear();

    if (settling != 0) {
      const std::lock_guard lock(mutex_);
      settles_done_ = settling;
      settled_.notify_all();
    }
  }
}

int Loop::time_to_wait_ms() const {
  if (!asked_here_.empty()) return 0;
  if (alarms_.empty()) return -1;
  const auto left =
      std::chrono::ceil<std::chrono::milliseconds>(alarms_.begin()->first - Clock::now());
  return static_cast<int>(std::max<std::int64_t>(left.count(), 0));
}

void Loop::ring_alarms() {
  if (alarms_.empty()) return;
  const Clock::time_point now = Clock::now();
  while (!alarms_.empty() && alarms_.begin()->first <= now) {
    alarms_.extract(alarms_.begin()).mapped()->on_alarm();
  }
}

}  // namespace bohm::client
