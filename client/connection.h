// What stands behind a Client: its requests, from the queue to their answers.
//
//   any thread ──▶ queued_ ──▶ sending_ ──▶ sent_ ──▶ done_ ──▶ spare_
//                  (mutex_)    └─────── the driver ───────┘     (mutex_)
//
// The driver is the one thread that may use the socket just now. Mostly that is the loop, for one
// turn. A blocking call that finds nothing ahead of it drives instead, and wakes no other thread.
#pragma once

#include <condition_variable>
#include <cstddef>
#include <cstdint>
#include <exception>
#include <functional>
#include <list>
#include <memory>
#include <mutex>
#include <optional>
#include <string>
#include <string_view>
#include <thread>
#include <vector>

#include "client/client.h"
#include "client/request.h"
#include "client/socket.h"

namespace bohm::client {

class Response;

class Connection {
 public:
  Connection(std::string_view addresses, Options options);
  ~Connection();

  // These four are Client's.
  Outcome call(std::string_view procedure, Arguments arguments, const CallOptions& options);
  void call_async(std::string_view procedure, Arguments arguments, Callback&& callback,
                  const CallOptions& options);
  void wait();
  void close();

  // Like wait, but drops a callback's exception. It must come before the destructor.
  void drain() noexcept;

  // Sends a request other than calls, and returns once `read` has had each of its responses.
  void query(std::string_view frame, const std::function<void(Response&)>& read);

  // For the loop.
  void on_ready(bool readable);
  void on_turn();

 private:
  using Lock = std::unique_lock<std::mutex>;
  enum class Driver : std::uint8_t { none, loop, caller };

  struct Query {
    const std::function<void(Response&)>& read;
    std::exception_ptr failure;
  };

  // One request, and who waits for its answers.
  struct Exchange {
    Request request;
    std::size_t bytes = 0;
    std::vector<Callback> callbacks;
    std::size_t answered = 0;
    Query* query = nullptr;        // Instead of calls.
    std::optional<Error> refusal;  // Of a call that keeps its place in line, and is never sent.

    [[nodiscard]] bool is_calls() const { return query == nullptr && !refusal; }
  };
  using Exchanges = std::list<Exchange>;  // Splicing moves one on with no allocation.

  // With the mutex held. In connection.cc.
  [[nodiscard]] bool in_callback() const;
  void forbid_in_callback() const;
  void wait_for_room(Lock& lock);
  void need_loop();
  [[nodiscard]] Exchange& queue_exchange();
  void queue_call(std::string_view procedure, Arguments arguments, Callback&& callback,
                  const CallOptions& options);
  template <typename Queue>
  void queue_and_wait(Queue queue);
  [[nodiscard]] bool has_request_to_take() const;
  void ask_for_turn();
  void take_requests();
  void publish_progress();
  void drive_as_caller(Lock& lock);
  void drive_as_loop(Lock& lock, bool readable);

  // For the driver, without the mutex. In driver.cc. `flags` are for send and recv.
  void send(int flags);
  void mark_sent(std::size_t bytes);
  void receive(int flags);
  void dispatch(Response& response);
  void dispatch_error(const Error& error);
  void deliver(Exchange& exchange, Outcome&& outcome);
  void finish(Exchanges& from);
  void fail(Exchanges& from, Status status, const Error& error);
  void finish_unanswerable();
  void lose(const std::string& code, const std::string& cause);
  void watch(std::uint32_t events);
  void run_after_callbacks();
  void keep_exception();

  const Options options_;
  const Socket socket_;

  std::mutex mutex_;
  std::condition_variable progressed_;
  std::shared_ptr<Loop> loop_;  // Set once, before the loop first drives.
  Driver driver_ = Driver::none;
  std::thread::id caller_;  // The driver, when that is not the loop.
  bool asked_for_turn_ = false;
  bool closed_ = false;
  Exchanges queued_;
  Exchanges spare_;
  std::uint64_t issued_ = 0;    // Calls and queries, ever.
  std::uint64_t finished_ = 0;  // They finish in order.
  std::size_t held_bytes_ = 0;
  std::exception_ptr callback_exception_;

  // The driver's. While there is none, whoever holds the mutex may read them.
  Exchanges sending_;
  std::size_t sent_bytes_ = 0;  // Of the first in sending_.
  Exchanges sent_;
  Exchanges done_;
  std::uint64_t newly_finished_ = 0;
  FrameBuffer input_;
  std::uint32_t watched_events_ = 0;
  std::optional<Error> lost_;
};

}  // namespace bohm::client
