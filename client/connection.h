// What stands behind a Client: its requests, from the queue to their answers.
//
//   any thread ──▶ queued_ ──▶ sending_ ──▶ sent_ ──▶ done_ ──▶ spare_
//                  (mutex_)    └─────── the driver ───────┘     (mutex_)
//
// The driver is the one thread that may use the socket just now. Mostly that is the loop, for one
// turn. A blocking call that finds nothing ahead of it drives instead, and wakes no other thread.
//
// When the connection is lost, sent_ goes back to the front of sending_. Calls with ids are sent
// again. The rest are settled: they have their answers, and only keep their place in line. A new
// connection is sought while something waits to be sent.
//
// A stopping server refuses calls. From the first such call with an id, answers are held back, for
// its own must come first. Once all that was sent is answered, the connection counts as lost.
#pragma once

#include <chrono>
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
#include "client/dialer.h"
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
    std::size_t answered = 0;       // Callbacks that have run.
    std::vector<Outcome> withheld;  // For the next ones, whose turn has not come.
    bool has_outcomes = false;      // From this connection.
    bool may_have_run = false;      // On an earlier connection.
    Query* query = nullptr;         // Instead of calls.

    // Nothing more is to be sent or received for it.
    [[nodiscard]] bool settled() const { return request.empty(); }
    [[nodiscard]] bool is_calls() const { return query == nullptr && !settled(); }
    [[nodiscard]] std::size_t awaited() const {
      return callbacks.size() - answered - withheld.size();
    }
  };
  using Exchanges = std::list<Exchange>;  // Splicing moves one on with no allocation.

  struct Dialed {
    Socket socket;
    std::string failure;  // Instead.
  };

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
  void refuse_request(const Error& error, const std::exception_ptr& failure);
  void take(Exchange& exchange, Outcome&& outcome);
  void deliver(Exchange& exchange, Outcome&& outcome);
  void finish_request();
  void finish_unanswerable();
  void watch(std::uint32_t events);
  void run_after_callbacks();
  void keep_exception();
  [[nodiscard]] bool connected() const { return !loss_; }

  // For the driver. In loss.cc. The last two need the mutex.
  void check_quiet_socket();
  void lose(std::string_view code, const std::string& cause);
  void take_back(Exchange& exchange);
  void settle(Exchange& exchange, Status status, const Error& problem);
  void settle_unsent();
  [[nodiscard]] bool reconnects() const;
  [[nodiscard]] bool needs_server() const;
  [[nodiscard]] Dialed redial(bool afresh);  // Or for the thread that it starts.
  void start_redialing();
  void adopt(Dialed dialed);

  const Options options_;
  Dialer dialer_;  // Cancelled once the client is closed.
  Socket socket_;  // The driver changes it, with the mutex held.

  std::mutex mutex_;
  std::condition_variable progressed_;
  std::shared_ptr<Loop> loop_;  // Set once, before the loop first drives.
  Driver driver_ = Driver::none;
  std::thread::id caller_;  // The driver, when that is not the loop.
  bool asked_for_turn_ = false;
  std::optional<Dialed> dialed_;  // What redialing_ has found.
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
  Exchanges held_back_;  // Answered, and ahead of sent_.
  Exchanges done_;
  std::uint64_t newly_finished_ = 0;
  FrameBuffer input_;
  std::uint32_t watched_events_ = 0;
  std::chrono::steady_clock::time_point last_used_;  // While it was not watched.
  bool server_stopping_ = false;
  bool holding_back_ = false;
  std::optional<Error> loss_;   // Why there is no connection.
  bool ended_ = false;          // There will be no other.
  bool made_progress_ = false;  // Something has finished since the last redial.
  std::thread redialing_;
};

}  // namespace bohm::client
