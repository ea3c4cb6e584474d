// Between the network and the pipeline: one thread that serves every connection, in turns.
//
// It is no actor, since it must wait on sockets, and it is not pinned, since it goes best wherever
// the stages leave room. When the pipeline is full it stops reading, and TCP holds the clients
// back.
#pragma once

#include <deque>
#include <memory>
#include <thread>
#include <unordered_map>
#include <vector>

#include "actors/cluster/standing.h"
#include "actors/gateway/control.h"
#include "actors/gateway/intake.h"
#include "actors/gateway/listener.h"
#include "actors/gateway/usher.h"

namespace bohm::actors {

class Gateway {
 public:
  // `standing` is null for a lone server.
  Gateway(Listener listener, Pipeline& pipeline, const config::Topology& topology,
          const GatewayLimits& limits, cluster::Standing* standing = nullptr);

  // Answers the calls that were sequenced, refuses the others that it has read, and closes.
  ~Gateway();

  // For any thread: one end of a new connection from inside the process, which has no TLS and
  // begins with `token`. Throws std::system_error.
  [[nodiscard]] Descriptor connect(const config::Token& token, std::string peer);

  // For any other thread, once the server no longer leads: waits until the pipeline has none of
  // its calls.
  void await_answers();

 private:
  using Clock = Connection::Clock;

  // Why a connection's turn ended.
  enum class Turn { used_up, pipeline_full, waits };

  void run();
  void wait_for_events();
  void accept_connections();
  [[nodiscard]] bool adopt(const ConnectionPtr& connection);
  void send_answers();
  void begin_stopping();

  void wake(const ConnectionPtr& connection);
  void give_turns();
  [[nodiscard]] Turn take_turn(const ConnectionPtr& pointer);
  [[nodiscard]] std::optional<Turn> serve_request(const ConnectionPtr& connection,
                                                  Clock::time_point deadline);
  [[nodiscard]] bool open_request(Connection& connection);
  void authenticate(Connection& connection);
  [[nodiscard]] const config::Token* find_token(std::string_view secret) const;
  void wind_down(Connection& connection);

  void flush(Connection& connection);
  void check_deadlines();
  [[nodiscard]] bool is_overdue(Connection& connection, Clock::time_point now);
  void end_if_unused(const ConnectionPtr& connection, Clock::time_point now);
  void show_life(const ConnectionPtr& connection, Clock::time_point now);
  void shed_memory();
  void close(Connection& connection);

  Pipeline& pipeline_;
  const GatewayLimits limits_;
  const std::vector<config::Token> tokens_;
  const config::Token anonymous_;
  const std::optional<config::Token> peer_;
  std::shared_ptr<ssl_ctx_st> tls_;
  Listener listener_;
  Descriptor epoll_;
  std::shared_ptr<Mailbox> mailbox_ = std::make_shared<Mailbox>();
  Errands errands_;
  Intake intake_;
  Reads reads_;
  Changes changes_;
  Control control_;
  std::optional<Usher> usher_;
  std::function<void()> on_answered_;

  std::unordered_map<const Connection*, ConnectionPtr> connections_;
  std::deque<ConnectionPtr> ready_;
  std::deque<ConnectionPtr> held_back_;  // Ready, but the pipeline has no room for their calls.
  std::deque<ConnectionPtr> answered_;
  std::size_t accepted_ = 0;  // Of the connections, those from the network.
  std::size_t buffer_bytes_ = 0;
  Clock::time_point next_check_;
  std::optional<Clock::time_point> stopping_since_;

  std::thread thread_;
};

}  // namespace bohm::actors
