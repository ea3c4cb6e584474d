#include "tests/cluster/etcd_server.h"

#include <doctest/doctest.h>
#include <fmt/core.h>
#include <sys/wait.h>

#include <csignal>
#include <filesystem>

#include "actors/etcd/etcd.h"
#include "tests/support/eventually.h"

namespace bohm::test {
namespace {

// In memory where there is room: each member sets 128 MB aside for its log.
std::string make_etcd_directory() {
  constexpr std::uintmax_t least_free_bytes = 2ULL << 30U;
  std::error_code error;
  const bool has_room = std::filesystem::space("/dev/shm", error).available >= least_free_bytes;
  const std::filesystem::path parent =
      has_room && !error ? "/dev/shm" : std::filesystem::temp_directory_path();
  std::string directory = parent / "bohm-etcd-XXXXXX";
  REQUIRE(::mkdtemp(directory.data()) != nullptr);
  return directory;
}

// Whether the child is in one of those states, which is left for its owner to collect.
bool child_is(const Process& process, int states) {
  siginfo_t found{};
  return ::waitid(P_PID, process.pid(), &found, states | WNOWAIT) == 0 && found.si_pid != 0;
}

}  // namespace

// The sweeper's subshell outlives a test that dies, just long enough to remove the directory.
EtcdServer::EtcdServer(const EtcdOptions& options)
    : options_(options),
      directory_(make_etcd_directory()),
      sweeper_(fmt::format("(trap '' INT TERM; read -r; rm -rf '{}'); exit", directory_)),
      members_(options.members) {
  if (options_.tls) make_certificates();
  for (std::size_t member = 0; member < members_.size(); ++member) restart(member);
  for (std::size_t member = 0; member < members_.size(); ++member) await_service(member);
}

EtcdServer::~EtcdServer() {
  members_.clear();
  sweeper_.finish();
}

schema::Address EtcdServer::address(std::size_t member) const {
  return members_.at(member).clients.address();
}

config::Cluster EtcdServer::cluster() const {
  config::Cluster cluster{.name = "test"};
  cluster.etcd.reserve(members_.size());
  for (const Member& member : members_) cluster.etcd.push_back(member.clients.address());
  if (options_.tls) {
    cluster.etcd_tls = config::Cluster::EtcdTls{
        .ca = path("ca.pem"), .certificate = path("client.pem"), .key = path("client.key")};
  }
  return cluster;
}

void EtcdServer::kill(std::size_t member) { members_.at(member).process.reset(); }

void EtcdServer::pause(std::size_t member) {
  const auto& process = members_.at(member).process;
  REQUIRE(process != nullptr);
  process->signal(SIGSTOP);
  REQUIRE(child_is(*process, WSTOPPED | WEXITED));
}

void EtcdServer::resume(std::size_t member) {
  const auto& process = members_.at(member).process;
  REQUIRE(process != nullptr);
  process->signal(SIGCONT);
}

void EtcdServer::restart(std::size_t member) {
  kill(member);
  members_.at(member).process = std::make_unique<Process>(command(member));
}

void EtcdServer::await_service(std::size_t member) {
  config::Cluster alone = cluster();
  alone.etcd = {address(member)};
  etcd::Client client(alone);
  const auto& process = members_.at(member).process;
  REQUIRE(process != nullptr);
  std::string cause;
  const bool serves = eventually([&] {
    if (child_is(*process, WEXITED | WNOHANG)) {
      FAIL("etcd has ended; `deploy/install test` installs it\n", process->finish().err);
    }
    try {
      return client.run({}, std::chrono::seconds(1)).succeeded;
    } catch (const etcd::Error& error) {
      cause = error.what();
      std::this_thread::sleep_for(std::chrono::milliseconds(10));  // It needs the cores to start.
      return false;
    }
  });
  REQUIRE_MESSAGE(serves, cause);
}

void EtcdServer::make_certificates() const {
  const Result result = Process(fmt::format(R"(set -e; cd '{}'
      make() {{
        openssl req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -days 2 \
          -subj "/CN=$1" -out "$1.pem" -keyout "$1.key" "${{@:2}}"
      }}
      make ca
      make member -CA ca.pem -CAkey ca.key -addext subjectAltName=IP:127.0.0.1
      make client -CA ca.pem -CAkey ca.key)",
                                            directory_))
                            .finish();
  REQUIRE_MESSAGE(result.code == 0, result.err);
}

// `exec -c` empties the environment, from which etcd would take more flags and a proxy.
std::string EtcdServer::command(std::size_t member) const {
  std::string everyone;
  for (std::size_t each = 0; each < members_.size(); ++each) {
    everyone += fmt::format("{}m{}=http://{}", each == 0 ? "" : ",", each,
                            members_[each].peers.address().to_string());
  }
  return fmt::format(
      "cd '{0}' && exec -c etcd --name m{1} --data-dir m{1} --initial-cluster {2}"
      " --listen-client-urls {3}://{4} --advertise-client-urls {3}://{4}"
      " --listen-peer-urls http://{5} --initial-advertise-peer-urls http://{5}"
      " --election-timeout {6} --heartbeat-interval {7} --pre-vote --quota-backend-bytes {8}"
      " --logger zap --log-level error {9}",
      directory_, member, everyone, options_.tls ? "https" : "http", address(member).to_string(),
      members_[member].peers.address().to_string(), options_.election_timeout.count(),
      options_.election_timeout.count() / 10, options_.quota_bytes,
      options_.tls ? "--cert-file member.pem --key-file member.key --trusted-ca-file ca.pem"
                     " --client-cert-auth"
                   : "");
}

}  // namespace bohm::test
