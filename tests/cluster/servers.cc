#include "tests/cluster/servers.h"

#include <doctest/doctest.h>
#include <fmt/core.h>
#include <sys/wait.h>

#include <algorithm>
#include <csignal>
#include <fstream>
#include <random>
#include <sstream>

#include "tests/support/eventually.h"

namespace bohm::test {

using namespace std::chrono_literals;

namespace {

// A server's port is shut for a moment after it has been deposed.
client::Client connect_in_time(const std::string& address, const client::Options& options) {
  std::optional<client::Client> client;
  REQUIRE(in_time([&] {
    try {
      client.emplace(address, options);
    } catch (const client::ConnectionError&) {
    }
    return client.has_value();
  }));
  return std::move(*client);
}

}  // namespace

EtcdServer& shared_etcd() {
  static EtcdServer server({.election_timeout = 50ms});
  return server;
}

Servers::Servers(const EtcdServer& etcd, ServersOptions options)
    : options_(std::move(options)), servers_(options_.count) {
  static int clusters = 0;
  name = fmt::format("test-{}", ++clusters);
  output("cp \"$SOURCE\"/tests/cluster/app.{yaml,lua} .");
  address.clear();
  for (std::size_t server = 0; server < size(); ++server) {
    for (const schema::Address& member : etcd.cluster().etcd) {
      servers_[server].relays.emplace_back(member);
    }
    address += (server == 0 ? "" : ",") + address_of(server);
  }
}

// A sanitizer's finding in a server shows as its exit code.
Servers::~Servers() {
  if (std::uncaught_exceptions() != 0) {
    MESSAGE(logs());
    return;
  }
  for (std::size_t server = 0; server < size(); ++server) signal(server, SIGTERM);
  for (std::size_t server = 0; server < size(); ++server) {
    if (servers_[server].process) stop(server);
  }
}

std::string Servers::address_of(std::size_t server) const {
  return servers_.at(server).port.address().to_string();
}

std::string Servers::log_of(std::size_t server) const {
  std::ostringstream text;
  text << std::ifstream(path(fmt::format("{}.log", server))).rdbuf();
  return text.str();
}

std::string Servers::logs() const {
  constexpr std::size_t most_bytes = 6000;
  std::string all;
  for (std::size_t server = 0; server < size(); ++server) {
    const std::string log = log_of(server);
    all += fmt::format("\nserver {} at {}:\n{}", server, address_of(server),
                       log.substr(log.size() - std::min(log.size(), most_bytes)));
  }
  return all;
}

// No two neighbours have the same thread counts.
void Servers::configure(std::size_t server, bool alone) const {
  std::string members;
  for (const Relay& relay : servers_.at(server).relays) {
    members += (members.empty() ? "" : ", ") + relay.address().to_string();
  }
  std::ofstream file(path(fmt::format("{}.yaml", server)));
  file << fmt::format(
      "listen: {}\napplication: app.yaml\nstorage: {{directory: data{}}}\n"
      "stages: {{cc: {{threads: {}}}, execution: {{threads: {}}}}}\n{}",
      address_of(server), server, 1 + server % 2, 1 + server % 3, settings);
  if (alone) return;
  file << fmt::format("cluster: {{name: {}, etcd: [{}], lease: {}, max_log: {}}}\n", name, members,
                      options_.lease, options_.max_log);
}

void Servers::launch(std::size_t server, const std::string& prefix) {
  REQUIRE(servers_.at(server).process == nullptr);
  servers_[server].process = std::make_unique<Process>(
      script(fmt::format("{0} exec bohm serve {1}.yaml >>{1}.log 2>&1", prefix, server)));
}

void Servers::serve(std::size_t server, const std::string& prefix) {
  configure(server);
  launch(server, prefix);
  await_service(server);
}

void Servers::serve_all() {
  for (std::size_t server = 0; server < size(); ++server) {
    configure(server);
    launch(server);
  }
  for (std::size_t server = 0; server < size(); ++server) await_service(server);
}

void Servers::await_service(std::size_t server) const {
  REQUIRE(in_time([&] { return has_ended(server) || status(server); }));
  REQUIRE_FALSE(has_ended(server));
}

bool Servers::has_ended(std::size_t server) const {
  siginfo_t found{};
  ::waitid(P_PID, servers_[server].process->pid(), &found, WEXITED | WNOHANG | WNOWAIT);
  return found.si_pid != 0;
}

void Servers::signal(std::size_t server, int number) const {
  if (const auto& process = servers_.at(server).process) process->signal(number);
}

void Servers::kill(std::size_t server) {
  signal(server, SIGKILL);
  const int code = await_exit(server);
  CHECK_MESSAGE(code == 128 + SIGKILL, logs());
  CHECK_MESSAGE(log_of(server).find("Sanitizer") == std::string::npos, logs());
}

void Servers::stop(std::size_t server) {
  signal(server, SIGTERM);
  const int code = await_exit(server);
  CHECK_MESSAGE(code == 0, logs());
}

int Servers::await_exit(std::size_t server) {
  if (!eventually([&] { return has_ended(server); })) signal(server, SIGKILL);
  return std::exchange(servers_[server].process, nullptr)->finish().code;
}

void Servers::set_network(std::size_t server, Relay::Mode mode) {
  for (Relay& relay : servers_.at(server).relays) relay.set(mode);
}

client::Options Servers::patient() const {
  client::Options options = reaching;
  options.reconnect_timeout = 90s;
  options.silence_timeout = 0s;
  return options;
}

client::Client Servers::connect() const { return connect_in_time(address, patient()); }

client::Client Servers::connect_stale(std::size_t server) const {
  client::Options options = patient();
  options.stale = true;
  return connect_in_time(address_of(server), options);
}

std::optional<client::ServerStatus> Servers::status(std::size_t server) const {
  client::Options options = reaching;
  options.reconnect_timeout = {};
  try {
    return client::Client(address_of(server), options).status();
  } catch (const client::Error&) {
    return std::nullopt;
  }
}

std::size_t Servers::await_leader(std::optional<std::size_t> other_than) const {
  std::size_t leader = 0;
  REQUIRE(in_time([&] {
    for (leader = 0; leader < size(); ++leader) {
      if (leader == other_than) continue;
      if (const auto found = status(leader); found && found->role == "leader") return true;
    }
    return false;
  }));
  return leader;
}

void Servers::await_caught_up(std::size_t server) const {
  std::uint64_t end = 0;
  REQUIRE(in_time([&] {
    const client::Outcome read = connect().call("look");
    end = read.ts;
    return read.committed();
  }));
  REQUIRE(in_time([&] {
    const auto found = status(server);
    return found && found->ts >= end && !found->cluster->leader.empty();
  }));
}

void Servers::check_same_rows() const {
  std::optional<std::vector<std::vector<client::List>>> first;
  for (std::size_t server = 0; server < size(); ++server) {
    if (!servers_[server].process) continue;
    CAPTURE(server);
    await_caught_up(server);
    client::Client client = connect_stale(server);
    const std::vector tables{rows_of(client, "cells"), rows_of(client, "journal"),
                             rows_of(client, "counters"), rows_of(client, "blobs")};
    if (!first) first = tables;
    CHECK((tables == *first));
  }
}

bool in_time(const std::function<bool()>& holds) {
  return eventually([&] {
    if (holds()) return true;
    std::this_thread::sleep_for(20ms);
    return false;
  });
}

std::vector<client::List> rows_of(client::Client& client, const std::string& table) {
  std::vector<client::List> rows;
  client.dump(table, [&](const client::Rows& piece) {
    rows.insert(rows.end(), piece.rows.begin(), piece.rows.end());
  });
  std::sort(rows.begin(), rows.end(), [](const client::List& one, const client::List& other) {
    return one[0].as_int64() < other[0].as_int64();
  });
  return rows;
}

std::int64_t number_from(const client::Outcome& outcome) {
  REQUIRE_MESSAGE(outcome.committed(), outcome.code, ": ", outcome.reason);
  return outcome.result.as_int64();
}

client::Value blob(std::int64_t id, std::size_t bytes) {
  std::minstd_rand random(id + 1);
  std::string data(bytes, '\0');
  for (char& byte : data) byte = static_cast<char>(random() >> 8U);
  return client::Map{{"id", id}, {"data", client::Bytes{std::move(data)}}};
}

}  // namespace bohm::test
