// What clients see of leaders and followers, and of a change between them.
#include <doctest/doctest.h>
#include <fcntl.h>
#include <fmt/core.h>
#include <sys/resource.h>

#include <algorithm>
#include <array>
#include <atomic>
#include <csignal>
#include <future>

#include "tests/cluster/servers.h"

namespace bohm::test {
namespace {

// Pipelines calls of `count` until it is checked.
class Counting {
 public:
  Counting(client::Client client, std::int64_t counter, bool with_ids)
      : client_(std::move(client)), counter_(counter), with_ids_(with_ids) {}
  ~Counting() {
    is_done_ = true;
    client_.close();
  }

  void await_progress() const {
    const std::int64_t before = sent_;
    REQUIRE(in_time([&] { return answered_ > before; }));
  }

  void check_once_and_in_order() {
    is_done_ = true;
    sender_.get();
    client_.wait();
    CHECK(first_wrong_ == "");
    CHECK(number_from(client_.call("counted", {counter_})) == sent_.load());
  }

 private:
  void send() {
    constexpr std::int64_t most_in_flight = 200;
    for (; !is_done_; std::this_thread::sleep_for(std::chrono::milliseconds(2))) {
      for (int burst = 0; burst < 10 && sent_ - answered_ < most_in_flight; ++burst) {
        const std::string id = fmt::format("{}-{}", counter_, ++sent_);
        client_.call_async("count", {counter_},
                           [this](client::Outcome&& outcome) { take(outcome); },
                           {.id = with_ids_ ? id : ""});
      }
    }
  }

  void take(const client::Outcome& outcome) {
    if (outcome.result == client::Value(++answered_) || !first_wrong_.empty()) return;
    first_wrong_ = fmt::format("call {}: {} {} {}", answered_.load(), name(outcome.status),
                               outcome.committed() ? outcome.result.as_int64() : 0, outcome.reason);
  }

  std::atomic<std::int64_t> sent_ = 0;
  std::atomic<std::int64_t> answered_ = 0;
  std::atomic<bool> is_done_ = false;
  std::string first_wrong_;
  client::Client client_;
  std::int64_t counter_;
  bool with_ids_;
  std::future<void> sender_ = std::async(std::launch::async, [this] { send(); });
};

TEST_CASE("followers run the log with their own threads and checkpoints, and serve stale reads") {
  Servers servers(shared_etcd());
  servers.serve_all();
  const std::size_t leader = servers.await_leader();
  const std::size_t follower = (leader + 1) % 3;
  client::Client client = servers.connect();
  REQUIRE(client.call("roll", {9}).committed());
  REQUIRE(client.call("put", {"blobs", blob(1, 900'000)}).committed());
  for (std::int64_t id = 2; id < 8; ++id) {  // Together they take an entry of several parts.
    client.call_async("put", {"blobs", blob(id, 900'000)}, [](client::Outcome&&) {});
  }
  servers.output(R"(echo 'procedure "new" { params = {}, read_only = true,
                                            run = function() return 7 end }' >> app.lua
                    bohm apply app.yaml)");
  const client::Outcome counted = client.call("count", {1});
  servers.check_same_rows();

  client::Client stale = servers.connect_stale(follower);
  const client::ServerStatus status = stale.status();
  CHECK(status.role == "follower");
  CHECK(status.cluster->leader == servers.address_of(leader));
  CHECK(status.execution.threads != servers.status(leader)->execution.threads);
  CHECK(number_from(stale.call("new")) == 7);
  CHECK(rows_of(stale, "blobs").size() == 7);
  CHECK(stale.checkpoint().ts == counted.ts);
  CHECK(servers.status(leader)->storage->checkpoint_ts == 0);

  // Cut off, it falls behind, and says so by the ts.
  servers.set_network(follower, Relay::Mode::refuse);
  REQUIRE(number_from(client.call("count", {1})) == 2);
  const client::Outcome read = stale.call("counted", {1});
  CHECK(number_from(read) == 1);
  CHECK(read.ts == counted.ts);
  const std::string there = " --server " + servers.address_of(follower);
  CHECK(servers.result_of("get counters 1 --stale" + there) == R"({"id":1,"value":1})");
  CHECK(in_time([&] {
    const auto all = servers.status(leader)->cluster->servers;
    return std::ranges::count(all, 0, &client::ServerStatus::Cluster::Server::lag) == 2;
  }));

  // Whatever else it is asked goes to the leader.
  CHECK(servers.result_of("counted 1" + there) == "2");
  CHECK(number_from(stale.call("count", {1})) == 3);
  servers.set_network(follower, Relay::Mode::pass);
  servers.check_same_rows();
}

// Server 0 leads, and server 1 gets another outcome for the procedure `fragile`.
void serve_with_differing_follower(Servers& servers) {
  servers.output("cp '" BOHM_FRAGILE_PLUGIN
                 "' fragile.so; sed -i 's/app.lua/&, fragile.so/' app.yaml");
  servers.serve(0);
  servers.await_leader();
  servers.serve(1, "FAULT=differ");
}

TEST_CASE("a follower whose outcome differs stops, says where, and never serves that data again") {
  Servers servers(shared_etcd(), {.count = 2});
  serve_with_differing_follower(servers);
  CHECK(servers.result_of("count 1") == "1");
  const std::string ts = servers.ts_of("fragile");
  CHECK(servers.await_exit(1) == 2);
  CHECK_CONTAINS(servers.log_of(1), "the call at ts " + ts + " has another outcome");
  CHECK(servers.result_of("count 1") == "2");

  servers.expect_error("timeout 60 bohm serve 1.yaml", 2, "data1 has had other outcomes");
  servers.output("rm -r data1");
  servers.serve(1);
  servers.check_same_rows();
}

TEST_CASE("the last outcomes before a server stops are compared too") {
  Servers servers(shared_etcd(), {.count = 2});
  serve_with_differing_follower(servers);
  servers.await_caught_up(1);

  // Left alone, a leader logs the outcomes a tenth of a second after this.
  const client::Outcome outcome = servers.connect().call("fragile");
  REQUIRE(outcome.committed());
  SUBCASE("the leader") { servers.stop(0); }
  SUBCASE("the follower") {
    CHECK(in_time([&] {
      const auto status = servers.status(1);
      return !status || status->ts >= outcome.ts;
    }));
    servers.signal(1, SIGTERM);
  }
  CHECK(servers.await_exit(1) == 2);
  CHECK_CONTAINS(servers.log_of(1), "has another outcome");
}

TEST_CASE("a deposed leader neither commits nor serves a stale read as a current one") {
  Servers servers(shared_etcd(), {.count = 2, .lease = "2s"});
  servers.serve_all();
  CHECK(servers.result_of("count 1 --id first") == "1");
  const std::size_t old = servers.await_leader();

  // Each has a connection of its own, and goes nowhere else.
  std::deque<client::Client> clients;
  for (int each = 0; each < 5; ++each) {
    clients.emplace_back(servers.address_of(old), client::Options{.reconnect_timeout = {}});
    std::ignore = clients.back().status();
  }
  servers.set_network(old, Relay::Mode::black_hole);
  SUBCASE("cut off") {}
  SUBCASE("paused") { servers.signal(old, SIGSTOP); }
  client::Client successor(servers.address_of(servers.await_leader(old)), servers.patient());
  REQUIRE(number_from(successor.call("count", {1}, {.id = "second"})) == 2);

  std::array<client::Outcome, 4> outcomes;
  const auto ask = [&](std::size_t at, const char* procedure, client::Arguments arguments) {
    clients[at].call_async(procedure, arguments, [&outcomes, at](client::Outcome&& got) {
      outcomes[at] = std::move(got);
    });
  };
  ask(0, "counted", {1});
  ask(1, "get", {"counters", 1});
  ask(2, "look_in_turn", {});
  ask(3, "count", {1});
  auto dump = std::async(std::launch::async, [&] { return rows_of(clients[4], "counters"); });
  servers.signal(old, SIGCONT);
  CHECK_THROWS_AS(dump.get(), client::Error);
  clients.clear();
  for (const client::Outcome& outcome : outcomes) CHECK_FALSE(outcome.committed());

  // What it ran by itself is forgotten.
  servers.set_network(old, Relay::Mode::pass);
  servers.check_same_rows();
  CHECK(servers.result_of("counted 1") == "2");
}

TEST_CASE("when the leader dies, calls with ids take effect once and in order") {
  Servers servers(shared_etcd(), {.lease = "2s"});
  servers.serve_all();
  const std::size_t leader = servers.await_leader();

  // Any one address will do.
  Counting counting(client::Client(servers.address_of((leader + 1) % 3), servers.patient()), 1,
                    true);
  constexpr int lines = 3000;
  const auto calls = [](int first, int last) {
    std::string text;
    for (int line = first; line <= last; ++line) {
      text += fmt::format("{{\"procedure\":\"count\",\"args\":[2],\"id\":\"line {}\"}}\n", line);
    }
    return text;
  };
  Process file = servers.start("exec bohm call --file - --reconnect 90 > outcomes");
  file.write(calls(1, lines / 3));
  REQUIRE(in_time([&] { return servers.result_of("counted 2") != "0"; }));
  counting.await_progress();

  // It dies with calls in the log that it has not answered.
  servers.set_network(leader, Relay::Mode::drop_answers);
  file.write(calls(lines / 3 + 1, 2 * lines / 3));
  servers.kill(leader);
  file.write(calls(2 * lines / 3 + 1, lines));

  const Result result = file.finish();
  CHECK_MESSAGE(result.code == 0, result.err);
  servers.output(fmt::format("grep -o '[0-9]*}}$' outcomes | tr -d }} | cmp - <(seq {})", lines));
  CHECK(servers.result_of("counted 2") == std::to_string(lines));
  counting.await_progress();
  counting.check_once_and_in_order();
  servers.check_same_rows();
}

TEST_CASE("a leader whose disk fails exits, and its clients' calls go on with no gap") {
  Servers servers(shared_etcd(), {.count = 2});
  servers.serve(0, "trap '' XFSZ;");
  servers.await_leader();
  servers.serve(1);
  REQUIRE(servers.connect().call("put", {"blobs", blob(1, 100'000)}).committed());
  Counting counting(servers.connect(), 1, true);
  counting.await_progress();

  const rlimit full{50'000, 50'000};  // It leaves room for the server's messages.
  REQUIRE(::prlimit(servers.pid_of(0), RLIMIT_FSIZE, &full, nullptr) == 0);
  CHECK(servers.await_exit(0) == 2);
  CHECK_CONTAINS(servers.log_of(0), "the log has failed");
  counting.await_progress();
  counting.check_once_and_in_order();
}

TEST_CASE("a leader whose disk hangs hands over, and follows once it answers again") {
  Servers servers(shared_etcd(), {.count = 2, .lease = "2s"});
  servers.serve_all();
  const std::size_t leader = servers.await_leader();
  client::Options options = servers.patient();
  options.silence_timeout = std::chrono::seconds(2);
  Counting counting(client::Client(servers.addresses(), options), 1, true);
  counting.await_progress();

  // While the test has a lease on the log's next file, the server's open() of it waits.
  const std::string next = servers.output(fmt::format(
      R"(last=$(ls data{0}/log-* | tail -1); printf data{0}/log-%010d.tmp $((10#${{last#*-}} + 1)))",
      leader));
  kj::AutoCloseFd held(::open(servers.path(next).c_str(), O_RDONLY | O_CREAT | O_CLOEXEC, 0600));
  REQUIRE(::fcntl(held, F_SETSIG, SIGURG) == 0);  // Which is ignored.
  REQUIRE(::fcntl(held, F_SETLEASE, F_RDLCK) == 0);
  const Process checkpoint =
      servers.start("exec bohm checkpoint --server " + servers.address_of(leader));

  servers.await_leader(leader);
  counting.await_progress();
  CHECK(::fcntl(held, F_SETLEASE, F_UNLCK) == 0);  // It fails if the kernel has ended the wait.
  counting.check_once_and_in_order();
  servers.await_caught_up(leader);
  servers.check_same_rows();
}

TEST_CASE("the application file is only for a cluster's start, even once all of it is dropped") {
  Servers servers(shared_etcd(), {.count = 1});
  servers.serve(0);
  servers.output("echo {} > nothing.yaml; bohm apply nothing.yaml --allow-drop");
  servers.stop(0);
  servers.serve(0);
  CHECK(servers.connect().describe().tables.empty());
}

TEST_CASE("on SIGTERM the leader hands over, so a rolling restart loses no call, even with no id") {
  Servers servers(shared_etcd());
  servers.serve_all();
  Counting counting(servers.connect(), 1, false);
  for (int round = 0; round < 4; ++round) {
    counting.await_progress();
    const std::size_t leader = servers.await_leader();
    const std::size_t server = round == 2 ? (leader + 1) % 3 : leader;
    servers.stop(server);
    counting.await_progress();
    servers.serve(server);
    servers.await_caught_up(server);
  }
  counting.check_once_and_in_order();
  servers.check_same_rows();
}

TEST_CASE("a lone server's directory founds a cluster, which others join under load, with tokens") {
  Servers servers(shared_etcd());
  servers.output(R"(echo hush-hush-hush-hush > admin.token
      openssl req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -noenc -subj /CN=server \
        -addext subjectAltName=IP:127.0.0.1 -out server.crt -keyout server.key)");
  servers.settings =
      "tls: {certificate: server.crt, key: server.key, ca: server.crt}\n"
      "tokens: {admin: {file: admin.token, role: admin}}\n";
  servers.reaching = {.token = "hush-hush-hush-hush", .tls = {{servers.path("server.crt")}}};
  servers.configure(0, true);
  servers.launch(0);
  REQUIRE(in_time([&] { return servers.status(0).has_value(); }));
  REQUIRE(servers.connect().call("put", {"blobs", blob(1, 500'000)}).committed());
  REQUIRE(number_from(servers.connect().call("count", {2}, {.id = "alone"})) == 1);
  servers.stop(0);

  servers.serve(0);
  Counting counting(servers.connect(), 1, true);
  for (const std::size_t server : {1, 2}) {
    counting.await_progress();
    servers.serve(server);
    CHECK_CONTAINS(servers.log_of(server), "fetched a checkpoint");
    servers.await_caught_up(server);
  }

  // Only the secret that a server has put in etcd opens its data.
  client::Options stranger = servers.reaching;
  stranger.token = "bohm-peer-" + std::string(48, '0');
  CHECK_THROWS_AS(client::Client(servers.address_of(1), stranger).backup([](std::string_view) {}),
                  client::Error);

  servers.stop(0);
  counting.await_progress();
  counting.check_once_and_in_order();
  client::Client client = servers.connect();
  CHECK(number_from(client.call("count", {2}, {.id = "alone"})) == 1);
  CHECK(rows_of(client, "blobs").size() == 1);
  servers.check_same_rows();
}

}  // namespace
}  // namespace bohm::test
