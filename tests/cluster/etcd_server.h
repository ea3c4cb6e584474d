// Real members of etcd on loopback, for a test to use and to break.
#pragma once

#include <chrono>
#include <memory>
#include <string>
#include <vector>

#include "config/topology.h"
#include "tests/cli/shell.h"
#include "tests/cluster/port.h"

namespace bohm::test {

struct EtcdOptions {
  std::size_t members = 1;
  bool tls = false;             // Clients must then show a certificate too.
  std::size_t quota_bytes = 0;  // Zero for etcd's default.
  std::chrono::milliseconds election_timeout{250};
};

// A member dies with the thread that started it, so make and restart them on the test's own.
class EtcdServer {
 public:
  // Returns once every member serves.
  explicit EtcdServer(const EtcdOptions& options = {});
  ~EtcdServer();

  [[nodiscard]] schema::Address address(std::size_t member = 0) const;
  [[nodiscard]] config::Cluster cluster() const;  // All the members, and the files for TLS.

  // With TLS there are ca.pem, member.{pem,key} and client.{pem,key}.
  [[nodiscard]] std::string path(const std::string& file) const { return directory_ + '/' + file; }

  // Each has taken effect when it returns.
  void kill(std::size_t member);
  void pause(std::size_t member);
  void resume(std::size_t member);

  // Kills it if it runs, and starts it on its data. It does not wait: there may be no quorum.
  void restart(std::size_t member);
  void await_service(std::size_t member);

 private:
  struct Member {
    Port clients;
    Port peers;
    std::unique_ptr<Process> process;
  };

  void make_certificates() const;
  [[nodiscard]] std::string command(std::size_t member) const;

  EtcdOptions options_;
  std::string directory_;
  Process sweeper_;
  std::vector<Member> members_;
};

}  // namespace bohm::test
