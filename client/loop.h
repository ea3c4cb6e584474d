// A thread that gives connections their turns: when a socket is ready, or when one asks.
//
// Threads: any may call any method. Every turn runs on the loop's own thread.
// Freeing: a connection may go once it is neither watched nor asking, and `settle` has returned.
#pragma once

#include <kj/io.h>

#include <condition_variable>
#include <cstdint>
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

  // Returns once the loop is done with every event and every request that it has had so far.
  void settle();

 private:
  void run();
  void wake();

  kj::AutoCloseFd epoll_;
  kj::AutoCloseFd wakeup_;
  std::vector<Connection*> asked_here_;  // By the loop's own thread, which needs no lock or wakeup.

  std::mutex mutex_;
  std::condition_variable settled_;
  std::vector<Connection*> asked_;
  std::uint64_t settles_asked_ = 0;
  std::uint64_t settles_done_ = 0;
  bool stopping_ = false;

  std::thread thread_;
};

}  // namespace bohm::client
