// The servers of one cluster, each a real `bohm serve` that reaches etcd through relays of its own.
#pragma once

#include <deque>
#include <functional>
#include <optional>

#include "client/client.h"
#include "tests/cluster/etcd_server.h"
#include "tests/cluster/relay.h"

namespace bohm::test {

// One member, for all the tests that leave it working.
[[nodiscard]] EtcdServer& shared_etcd();

struct ServersOptions {
  std::size_t count = 3;

  // By default it outlasts every wait, so a leader changes only when it hands over.
  std::string lease = "600s";
  std::string max_log = "256MiB";
};

// Server N has N.yaml, dataN and N.log in the shell's directory. A test that fails shows the logs.
class Servers : public Shell {
 public:
  // Starts none of them. Each Servers has a cluster name of its own.
  explicit Servers(const EtcdServer& etcd, ServersOptions options = {});
  ~Servers();

  std::string name;
  std::string settings;      // More lines for the topologies that are written from now on.
  client::Options reaching;  // The token and TLS that those ask for.

  [[nodiscard]] std::size_t size() const { return servers_.size(); }
  [[nodiscard]] std::string address_of(std::size_t server) const;
  [[nodiscard]] std::string addresses() const { return address; }
  [[nodiscard]] std::string log_of(std::size_t server) const;

  // Writes its topology, as one of the cluster unless it is to be `alone`.
  void configure(std::size_t server, bool alone = false) const;

  // Only serve() waits until it takes connections. `prefix` goes before the command.
  void launch(std::size_t server, const std::string& prefix = "");
  void serve(std::size_t server, const std::string& prefix = "");
  void serve_all();

  [[nodiscard]] pid_t pid_of(std::size_t server) const {
    return servers_.at(server).process->pid();
  }
  void signal(std::size_t server, int number) const;
  void kill(std::size_t server);
  void stop(std::size_t server);                     // By SIGTERM, after which it must end well.
  [[nodiscard]] int await_exit(std::size_t server);  // Returns its exit code.
  void set_network(std::size_t server, Relay::Mode mode);

  // These wait for a leader for longer than any test does.
  [[nodiscard]] client::Options patient() const;
  [[nodiscard]] client::Client connect() const;
  [[nodiscard]] client::Client connect_stale(std::size_t server) const;

  // Empty if it does not answer.
  [[nodiscard]] std::optional<client::ServerStatus> status(std::size_t server) const;

  // Never asks `other_than`, which may be paused.
  std::size_t await_leader(std::optional<std::size_t> other_than = {}) const;

  // Until it has run, and has on its disk, what the leader has by now.
  void await_caught_up(std::size_t server) const;

  // Once nothing is being written.
  void check_same_rows() const;

 private:
  struct Server {
    Port port;
    std::deque<Relay> relays;
    std::unique_ptr<Process> process;
  };

  void await_service(std::size_t server) const;
  [[nodiscard]] bool has_ended(std::size_t server) const;
  [[nodiscard]] std::string logs() const;

  ServersOptions options_;
  std::deque<Server> servers_;
};

// As eventually(), for a condition that costs a server some work.
[[nodiscard]] bool in_time(const std::function<bool()>& holds);

[[nodiscard]] std::vector<client::List> rows_of(client::Client& client, const std::string& table);

// Of a call that must commit.
std::int64_t number_from(const client::Outcome& outcome);

// Bytes that do not compress.
[[nodiscard]] client::Value blob(std::int64_t id, std::size_t bytes);

}  // namespace bohm::test
