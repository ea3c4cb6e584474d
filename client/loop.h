// A thread that gives connections their turns: when a socket is ready, or when one asks.
//
// Threads: any may call any method but set_alarm. Every turn runs on the loop's own thread.
// Freeing: a connection may go once it is neither watched nor asking, and `forget` has returned.
#pragma once

#include <kj/io.h>

#include <chrono>
#include <condition_variable>
#include <cstdint>
#include <map>
#include <mutex>
#include <thread>
#include <vector>

namespace bohm::client {

class Connection;

class Loop {
 public:
  Loop();
  ~Loop();

  [[nodiscard]] bool is_this_thread() const;

  // Changes the epoll events that wake `connection`. Zero is none. Returns an errno, or zero.
  [[nodiscard]] int watch(Connection& connection, int fd, std::uint32_t before,
                          std::uint32_t after);

  void ask_for_turn(Connection& connection);

  // For the loop's own thread.
  void set_alarm(Connection& connection, std::chrono::milliseconds delay);

  // Returns once the loop has dropped its alarm, and is done with every event and every request
  // that it has had so far.
  void forget(Connection& connection);

 private:
  using Clock = std::chrono::steady_clock;

  void run();
  [[nodiscard]] int time_to_wait_ms() const;
  void ring_alarms();
  void wake();

  kj::AutoCloseFd epoll_;
  kj::AutoCloseFd wakeup_;
  std::vector<Connection*> asked_here_;  // By the loop's own thread, which needs no lock or wakeup.
  std::multimap<Clock::time_point, Connection*> alarms_;  // Likewise.

  std::mutex mutex_;
  std::condition_variable settled_;
  std::vector<Connection*> asked_;
  std::vector<Connection*> leaving_;
  std::uint64_t settles_asked_ = 0;
  std::uint64_t settles_done_ = 0;
  bool stopping_ = false;

  std::thread thread_;
};

}  // namespace bohm::client
