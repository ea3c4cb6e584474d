// The log in etcd: who may go on from it, how it stays small, and what happens when etcd fails.
#include <doctest/doctest.h>
#include <fmt/core.h>

#include "actors/etcd/etcd.h"
#include "tests/cluster/servers.h"

namespace bohm::test {
namespace {

using namespace std::chrono_literals;

// A cluster's keys, as etcd's operator has them.
class StoredKeys {
 public:
  StoredKeys(const EtcdServer& etcd, const Servers& servers)
      : client_(etcd.cluster()), prefix_("/bohm/" + servers.name + "/") {}

  [[nodiscard]] std::vector<etcd::Pair> read(const std::string& folder = "") {
    return client_.run({.reads = {{etcd::Range::under(prefix_ + folder)}}}, 60s).reads.at(0);
  }

  // As a restore from a snapshot does.
  void replace_with(const std::vector<etcd::Pair>& pairs) {
    std::ignore = client_.run({.removals = {etcd::Range::under(prefix_)}}, 60s);
    for (const etcd::Pair& pair : pairs) {
      std::ignore = client_.run({.puts = {{pair.key, pair.value}}}, 60s);
    }
  }

  // As the end of its lease does.
  void remove_leader() {
    std::ignore = client_.run({.removals = {{prefix_ + "state/leader"}}}, 60s);
  }

  [[nodiscard]] std::size_t log_bytes() {
    std::size_t bytes = 0;
    for (const etcd::Pair& pair : read("log/")) bytes += pair.value.size();
    return bytes;
  }

 private:
  etcd::Client client_;
  std::string prefix_;
};

void expect_refused(const Servers& servers, std::size_t server, const std::string& cause) {
  const std::string listing = fmt::format("cksum data{}/*", server);
  const std::string before = servers.output(listing);
  servers.expect_error(fmt::format("timeout 60 bohm serve {}.yaml", server), 2, cause);
  CHECK(servers.output(listing) == before);
}

void write_blobs(client::Client& client, int count, std::size_t bytes) {
  for (int id = 0; id < count; ++id) {
    REQUIRE(client.call("put", {"blobs", blob(id, bytes)}).committed());
    REQUIRE(client.call("count", {1}).committed());
  }
}

// Until a call that is sent for the first time is refused for that cause.
void await_refusal(const Servers& servers, std::size_t server, const std::string& cause) {
  client::Outcome last;
  const bool is_refused = in_time([&] {
    try {
      last = client::Client(servers.address_of(server), {.reconnect_timeout = 100ms})
                 .call("count", {2});
    } catch (const client::ConnectionError&) {  // It is recovering.
    }
    return last.status == client::Status::refused && last.code == "no_leader" &&
           last.reason.find(cause) != std::string::npos;
  });
  REQUIRE_MESSAGE(is_refused, last.code, ": ", last.reason);
}

TEST_CASE("a directory that is not this cluster's is refused by name, and left as it is") {
  Servers servers(shared_etcd(), {.count = 2});
  servers.serve(0);
  CHECK(servers.result_of("count 1") == "1");

  Servers other(shared_etcd(), {.count = 1});
  other.serve(0);
  CHECK(other.result_of("count 7") == "1");
  other.stop(0);
  servers.output("cp -r " + other.path("data0") + " data1");
  servers.configure(1);
  expect_refused(servers, 1, fmt::format("data1 belongs to the cluster '{}', not", other.name));

  servers.output(fmt::format("sed -i 's/ {} / {} /' data1/cluster", other.name, servers.name));
  expect_refused(servers, 1, "but the one in etcd has the id");

  servers.output("rm data1/cluster");
  expect_refused(servers, 1, "data1 holds a lone server's data");

  other.configure(0, true);
  expect_refused(other, 0, other.name);
  CHECK(servers.result_of("counted 7") == "0");
}

TEST_CASE("an etcd that has lost the log is refused, and the way out that it names loses nothing") {
  Servers servers(shared_etcd(), {.count = 2});
  StoredKeys keys(shared_etcd(), servers);
  servers.serve(0);
  CHECK(servers.result_of("count 1") == "1");
  servers.stop(0);
  const std::vector<etcd::Pair> earlier = keys.read();
  servers.serve(0);
  CHECK(servers.result_of("count 1") == "2");

  // Recovering from this kill would write a checkpoint.
  servers.kill(0);
  keys.replace_with({});
  expect_refused(servers, 0, "etcd has lost the log of the cluster '" + servers.name);
  CHECK(keys.read().empty());

  keys.replace_with(earlier);
  servers.expect_error("timeout 60 bohm serve 0.yaml", 2, "its log ends at ts 1, before ts 2");
  CHECK(keys.read().size() == earlier.size());

  // Nor does it go on once other calls have taken the place of those that are lost.
  servers.serve(1);
  for (const char* count : {"1", "2", "3"}) CHECK(servers.result_of("count 5") == count);
  expect_refused(servers, 0, "to end before its own data");

  // A server that is running notices too.
  keys.replace_with({});
  CHECK(servers.await_exit(1) == 2);
  CHECK_CONTAINS(servers.log_of(1), "it knows no such cluster");

  servers.output("rm data0/cluster");
  servers.name += "-again";
  servers.serve(0);
  CHECK(servers.result_of("count 1") == "3");
}

TEST_CASE("a leader that is deposed, and cannot know it, refuses no call by its old application") {
  Servers servers(shared_etcd(), {.count = 2});
  servers.serve(0);
  servers.await_leader();
  servers.serve(1);
  StoredKeys keys(shared_etcd(), servers);
  client::Client client(servers.address_of(0), {.reconnect_timeout = {}});
  const std::size_t entries = keys.read("log/").size();
  CHECK(client.call("new").code == "no_such_procedure");
  CHECK(keys.read("log/").size() == entries);

  servers.set_network(0, Relay::Mode::black_hole);
  keys.remove_leader();
  servers.await_leader(0);
  const std::string there = " --server " + servers.address_of(1);
  servers.output(R"(echo 'procedure "new" { params = {}, run = function() return 7 end }' >> app.lua
                    bohm apply app.yaml)" +
                 there);
  client::Outcome outcome;
  client.call_async("new", {}, [&](client::Outcome&& got) { outcome = std::move(got); });
  CHECK(servers.result_of("new" + there) == "7");
  CHECK(servers.status(0)->role == "leader");

  servers.set_network(0, Relay::Mode::pass);
  client.wait();
  CHECK(outcome.code != "no_such_procedure");
  servers.check_same_rows();
}

TEST_CASE("a server that is down does not fill etcd, and fetches a checkpoint if it comes back") {
  constexpr std::size_t max_log_bytes = 512U << 10U;
  constexpr std::size_t blob_bytes = max_log_bytes / 16;
  Servers servers(shared_etcd(), {.max_log = "512KiB"});
  StoredKeys keys(shared_etcd(), servers);
  servers.serve_all();
  const std::size_t leader = servers.await_leader();
  const std::size_t first = (leader + 1) % 3;
  const std::size_t second = (leader + 2) % 3;
  client::Client client(servers.address_of(leader), servers.patient());

  // With two that have it, it goes long before it must.
  servers.stop(first);
  write_blobs(client, 10, blob_bytes);
  CHECK(in_time([&] { return keys.log_bytes() < max_log_bytes / 4; }));
  CHECK(servers.log_of(leader).find("past 'max_log'") == std::string::npos);

  // This one still has its lease, and will never say that it has more.
  servers.kill(second);
  write_blobs(client, 40, blob_bytes);
  CHECK(in_time([&] { return keys.log_bytes() <= max_log_bytes; }));
  CHECK_CONTAINS(servers.log_of(leader), "past 'max_log'");

  for (const std::size_t server : {first, second}) {
    servers.serve(server);
    servers.await_caught_up(server);
    CHECK_CONTAINS(servers.log_of(server), "fetched a checkpoint");
  }
  servers.check_same_rows();
}

TEST_CASE("etcd stays within a small quota; once full, calls are refused until there is room") {
  constexpr std::size_t quota_bytes = 4U << 20U;
  EtcdServer etcd({.quota_bytes = quota_bytes, .election_timeout = 50ms});
  Servers servers(etcd, {.count = 1, .lease = "2s", .max_log = "256KiB"});
  StoredKeys keys(etcd, servers);
  servers.serve(0);
  servers.await_leader();
  client::Client client = servers.connect();
  for (int round = 0; round < 50; ++round) {
    const std::string id = std::to_string(round);
    REQUIRE(client.call("put", {"blobs", blob(round, quota_bytes / 40)}, {.id = id}).committed());
    REQUIRE(in_time([&] {  // A read has the leader look at etcd sooner.
      return client.call("look").committed() && keys.log_bytes() <= 256U << 10U;
    }));
  }
  CHECK(number_from(client.call("count", {1}, {.id = "before"})) == 1);

  etcd::Client filler(etcd.cluster());
  REQUIRE(in_time([&] {
    try {
      std::ignore = filler.run({.puts = {{"filler", std::string(1U << 20U, 'x')}}}, 60s);
      return false;
    } catch (const etcd::Error& error) {
      return std::string_view(error.what()).starts_with("etcd is full");
    }
  }));
  await_refusal(servers, 0, "etcd is full");
  CHECK(number_from(servers.connect_stale(0).call("counted", {1})) == 1);

  // What etcdctl would do.
  const auto maintain = [&](const std::string& what, const std::string& request) {
    return servers.output(
        fmt::format("curl -fsS --noproxy 127.0.0.1 http://{}/v3/maintenance/{} -d '{}'",
                    etcd.address().to_string(), what, request));
  };
  const etcd::Revision revision = filler.run({.removals = {{"filler"}}}, 60s).revision;
  filler.compact(revision, 60s);
  servers.save("alarms", maintain("alarm", "{}"));
  const std::string member = servers.output(R"(grep -o '"memberID":"[0-9]*"' alarms | head -1)");
  REQUIRE(in_time([&] {
    maintain("defragment", "{}");
    servers.save("status", maintain("status", "{}"));
    return std::stoull(servers.output(R"(grep -oP '"dbSize":"\K[0-9]+' status)")) < quota_bytes / 2;
  }));
  maintain("alarm", R"({"action":"DEACTIVATE","alarm":"NOSPACE",)" + member + "}");
  CHECK(number_from(servers.connect().call("count", {1}, {.id = "after"})) == 2);
}

TEST_CASE("while etcd has no quorum calls are refused with that cause, and they resume with it") {
  EtcdServer etcd({.members = 2, .election_timeout = 100ms});
  Servers servers(etcd, {.count = 2, .lease = "2s"});
  servers.serve_all();
  CHECK(servers.result_of("count 1 --id before --reconnect 90") == "1");
  servers.check_same_rows();

  // The follower must stop naming a leader that it cannot know of, so it goes first.
  const std::size_t leader = servers.await_leader();
  etcd.kill(1);
  for (const std::size_t server : {1 - leader, leader}) {
    REQUIRE(in_time([&] {
      const auto status = servers.status(server);
      return status && status->role == "follower" && status->cluster->leader.empty();
    }));
    await_refusal(servers, server, "no quorum");
    CHECK(number_from(servers.connect_stale(server).call("counted", {1})) == 1);
  }
  etcd.restart(1);
  CHECK(servers.result_of("count 1 --id after --reconnect 90") == "2");
  servers.check_same_rows();
}

}  // namespace
}  // namespace bohm::test
