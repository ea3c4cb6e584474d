// What stands behind a Client: its requests, from the queue to their answers.
//
//   any thread ──▶ queued_ ──▶ sending_ ──▶ sent_ ──▶ done_ ──▶ spare_
//                  (mutex_)    └─────── the driver ───────┘     (mutex_)
//
// The driver is the one thread that may use the socket just now. Mostly that is the loop, for one
// turn. A blocking call that finds nothing ahead of it drives instead, and wakes no other thread.
//
// When the connection is lost, sent_ goes back to the front of sending_. Calls with ids, and quick
// queries, are sent again. The rest are settled: they have their answers, and only keep their place
// in line. A new connection is sought while something waits to be sent.
//
// A server that says why it closes has run nothing that it has not answered. Then all is sent
// again.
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

  // A quick one has no effect, and a server that lives answers it at once.
  enum class Pace : std::uint8_t { quick, slow };

  // Sends a request other than calls, and returns once `read` has had each of its responses.
  void query(std::string_view frame, Pace pace, const std::function<void(Response&)>& read);

  [[nodiscard]] const Options& options() const { return options_; }
  [[nodiscard]] bool has_several_addresses() const { return dialer_.has_several_addresses(); }

  // For the loop.
  void on_ready(bool readable);
  void on_turn();
  void on_alarm();

 private:
  using Lock = std::unique_lock<std::mutex>;
  enum class Driver : std::uint8_t { none, loop, caller };

  struct Query {
    Pace pace;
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
    bool has_answers = false;       // From this connection.
    bool may_have_run = false;      // On an earlier connection.
    Query* query = nullptr;         // Instead of calls.

    // Nothing more is to be sent or received for it.
    [[nodiscard]] bool settled() const { return request.empty(); }
    [[nodiscard]] bool is_calls() const { return query == nullptr && !settled(); }
    [[nodiscard]] bool is_quick_query() const {
      return query != nullptr && query->pace == Pace::quick && !settled();
    }
    [[nodiscard]] std::size_t awaited() const {
      return callbacks.size() - answered - withheld.size();
    }
  };
  using Exchanges = std::list<Exchange>;  // Splicing moves one on with no allocation.

  // How a connection ends.
  enum class Ending : std::uint8_t {
    lost,        // What has no answer may have run.
    broken,      // Likewise, and no other connection would do better.
    put_off,     // What has no answer has not run.
    turned_away  // Likewise, and no other connection would do better.
  };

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
  void drive_as_loop(Lock& lock, bool readable, bool alarmed = false);

  // For the driver, without the mutex. In driver.cc. `flags` are for send and recv.
  void send(int flags);
  void mark_sent(std::size_t bytes);
  bool receive(int flags);  // Whether anything came.
  bool receive_once(int flags);
  void dispatch(Response& response);
  void dispatch_error(Response& response);
  void refuse_request(const Error& error);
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
  [[nodiscard]] bool minds_silence() const;
  void check_silence();
  void lose(const std::string& cause);
  void end(Ending ending, std::string_view code, const std::string& cause);
  [[nodiscard]] bool was_told() const {
    return ending_ == Ending::put_off || ending_ == Ending::turned_away;
  }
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
  bool has_alarm_ = false;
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
  std::chrono::steady_clock::time_point silent_since_;
  bool heard_ = false;  // From the server, or the wait has only begun, since the last check.
  bool greeting_unanswered_ = !options_.token.empty();
  bool server_stopping_ = false;
  bool holding_back_ = false;
  std::optional<Error> loss_;     // Why there is no connection.
  Ending ending_ = Ending::lost;  // Likewise.
  bool ended_ = false;            // There will be no other.
  bool made_progress_ = true;     // Something has finished since the last redial.
  std::thread redialing_;
};

}  // namespace bohm::client
