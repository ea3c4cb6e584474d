// A server's life in a cluster, on a thread of its own:
//
//   join -> recover from the disk -> follow -> lead
//     ^                                |         |
//     '-- the log has been trimmed ----+---------' deposed
//
// A leader runs batches while etcd is still taking them. So one that is deposed may hold rows that
// the log never got, and starts again from its disk, which has only what etcd had first.
#pragma once

#include <thread>

#include "actors/cluster/follower.h"
#include "actors/cluster/presence.h"
#include "actors/cluster/standing.h"
#include "actors/gateway/gateway.h"
#include "engine/storage/membership.h"

namespace bohm::actors::cluster {

class EtcdLog;
class LogWatch;

class Member {
 public:
  // Returns once it takes connections. Without data of its own it waits for etcd, and for a server
  // that has some. Throws std::runtime_error. A later failure ends it, and goes to `on_failure`.
  // The topology's addresses must have their ports.
  Member(config::Topology topology, engine::Application application, const GatewayLimits& limits,
         std::function<void(const std::string&)> on_failure);
  Member(const Member&) = delete;
  Member& operator=(const Member&) = delete;

  // A leader answers what it has sequenced, and hands over before it writes its last checkpoint.
  ~Member();

  [[nodiscard]] Descriptor connect(const config::Token& token, std::string peer);

 private:
  void join(bool is_behind);
  void start();
  void stop();

  void run();
  [[nodiscard]] std::optional<State> follow();  // Until it has won, is behind, or is told to stop.
  [[nodiscard]] State campaign(const State& state);
  void lead(const State& won);
  void end_term(EtcdLog& log, LogWatch& watch);
  void keep_log_short(const State& state);

  [[nodiscard]] State observe(State state, const Mark& least_head);
  [[nodiscard]] Mark own_end() const;
  [[nodiscard]] Peer self_at(const Mark& end) const;
  void persist(const std::function<void()>& step);
  void complain(const std::string& trouble);

  const config::Topology topology_;
  const engine::Application application_;
  const GatewayLimits limits_;
  const std::function<void(const std::string&)> on_failure_;
  const Peer self_;

  Link link_;
  Standing standing_;
  std::shared_ptr<engine::Directory> directory_;
  engine::Membership membership_;
  std::string complaint_;
  bool has_warned_of_trim_ = false;

  // Of one life, from a recovery on.
  std::optional<Pipeline> pipeline_;
  std::optional<Follower> follower_;
  std::optional<Presence> presence_;
  std::mutex gateway_mutex_;  // Against connect().
  std::unique_ptr<Gateway> gateway_;

  std::thread thread_;
};

}  // namespace bohm::actors::cluster
