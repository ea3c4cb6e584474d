// The client of etcd, against real members.
#include "actors/etcd/etcd.h"

#include <doctest/doctest.h>

#include <thread>

#include "actors/etcd/messages.h"
#include "tests/cluster/etcd_server.h"
#include "tests/cluster/relay.h"
#include "tests/support/eventually.h"

namespace bohm::test {
namespace {

using namespace std::chrono_literals;
using etcd::Range;
using Of = etcd::Condition::Of;

constexpr std::chrono::milliseconds ample = 60s;
constexpr std::chrono::milliseconds brief = 100ms;  // For a request that cannot succeed.

// One for all the tests that leave it as it is, each under keys of its own.
EtcdServer& lone_etcd() {
  static EtcdServer server({.election_timeout = 50ms});
  return server;
}

config::Cluster cluster_at(std::vector<schema::Address> members) {
  return {.name = "test", .etcd = std::move(members)};
}

etcd::Revision put(etcd::Client& client, const std::string& key, const std::string& value = "",
                   std::chrono::milliseconds timeout = ample) {
  return client.run({.puts = {{key, value}}}, timeout).revision;
}

std::vector<etcd::Pair> get(etcd::Client& client, const Range& range) {
  return client.run({.reads = {{range}}}, ample).reads.at(0);
}

// Empty if it succeeds.
std::string error_of(const auto& request) {
  try {
    static_cast<void>(request());
    return "";
  } catch (const etcd::Error& error) {
    return error.what();
  }
}

std::string error_of_put(etcd::Client& client, std::chrono::milliseconds timeout = ample) {
  return error_of([&] { return put(client, "any", "", timeout); });
}

void expect_cause(const std::string& error, const std::string& cause) {
  CHECK_CONTAINS(error, cause);
}

// Whether it returned before its timeout.
bool wakes(etcd::Client& client, const Range& range, etcd::Revision revision,
           std::chrono::milliseconds timeout) {
  const auto start = std::chrono::steady_clock::now();
  client.await_change(range, revision, timeout);
  return std::chrono::steady_clock::now() - start < timeout;
}

TEST_CASE("etcd: a transaction writes if its conditions hold, and reads either way") {
  etcd::Client client(lone_etcd().cluster());
  const std::string binary("\0\xff", 2);
  const etcd::Transaction create{.conditions = {{"txn/a", Of::creation, 0}},
                                 .puts = {{"txn/b", ""}, {"txn/a", binary}},
                                 .reads = {{Range::under("txn/")}, {{"txn/none"}}}};
  const etcd::Result first = client.run(create, ample);
  const etcd::Result second = client.run(create, ample);
  CHECK(first.succeeded);
  CHECK(!second.succeeded);
  for (const etcd::Result& result : {first, second}) {
    CHECK(result.revision == first.revision);
    REQUIRE(result.reads.at(0).size() == 2);
    CHECK(result.reads[0][0].value == binary);
    CHECK(result.reads[0][1].key == "txn/b");
    CHECK(result.reads.at(1).empty());
  }

  const etcd::Revision changed = put(client, "txn/a", "new");
  const auto holds = [&](Of of, etcd::Revision revision) {
    const etcd::Result result = client.run({.conditions = {{"txn/a", of, revision}}}, ample);
    CHECK(result.reads.empty());
    return result.succeeded;
  };
  CHECK(holds(Of::creation, first.revision));
  CHECK(holds(Of::modification, changed));
  CHECK(!holds(Of::creation, changed));
  CHECK(!holds(Of::modification, first.revision));

  const auto page =
      client.run({.reads = {{Range::under("txn/"), 1, /*keys_only=*/true}}}, ample).reads.at(0);
  REQUIRE(page.size() == 1);
  CHECK(page[0].value.empty());
  CHECK(page[0].created == first.revision);
  CHECK(page[0].modified == changed);

  const etcd::Result removed =
      client.run({.removals = {{"txn/a", "txn/b"}}, .reads = {{Range::under("txn/")}}}, ample);
  REQUIRE(removed.reads.at(0).size() == 1);
  CHECK(removed.reads[0][0].key == "txn/b");
}

TEST_CASE("etcd: the range under a prefix holds just the keys that begin with it") {
  const std::string open(1, '\0');
  CHECK(Range::under("a/").end == "a0");
  CHECK(Range::under("a\x7f").end == "a\x80");
  CHECK(Range::under("a\xff\xff").end == "b");
  CHECK(Range::under("\xff").end == open);
  CHECK(Range::under("").begin == open);
  CHECK(Range::under("").end == open);
}

TEST_CASE("etcd: an answer that is malformed or incomplete is an error") {
  const std::string header = "\x0a\x02\x18\x07";
  CHECK(etcd::read_txn_answer(header, {}).revision == 7);
  for (const std::string& bytes : {std::string(), header.substr(0, 3), header + "\x1a\x7f"}) {
    expect_cause(error_of([&] { return etcd::read_txn_answer(bytes, {}); }), "malformed");
  }
  expect_cause(error_of([&] { return etcd::read_txn_answer(header, {.reads = {{}}}); }),
               "malformed");
}

TEST_CASE("etcd: a lease holds its keys until it is revoked") {
  etcd::Client client(lone_etcd().cluster());
  const etcd::Lease lease = client.grant(600s, ample);
  const etcd::Transaction hold{.puts = {{"leased", "", lease}}};
  CHECK(client.run(hold, ample).succeeded);
  CHECK(client.renew(lease, ample));
  CHECK(get(client, {"leased"}).size() == 1);
  client.revoke(lease, ample);
  CHECK(get(client, {"leased"}).empty());
  CHECK(!client.renew(lease, ample));
  CHECK_NOTHROW(client.revoke(lease, ample));
  expect_cause(error_of([&] { return client.run(hold, ample); }), "has expired");
}

TEST_CASE("etcd: a refusal names its cause, and the client serves on") {
  etcd::Client client(lone_etcd().cluster());
  const etcd::Revision now = put(client, "any");
  client.compact(now, ample);
  CHECK_NOTHROW(client.compact(now, ample));
  expect_cause(error_of([&] { client.compact(now + 100, ample); }), "future revision");

  for (const std::size_t bytes : {1536U << 10U, 8U << 20U}) {
    expect_cause(error_of([&] { return put(client, "large", std::string(bytes, 'x')); }),
                 "--max-request-bytes");
  }
  const etcd::Transaction many{.reads = std::vector<etcd::Read>(129, {{"any"}})};
  expect_cause(error_of([&] { return client.run(many, ample); }), "--max-txn-ops");
  put(client, "large", std::string(1U << 20U, 'x'));
  const etcd::Transaction vast{.reads = std::vector<etcd::Read>(64, {{"large"}})};
  expect_cause(error_of([&] { return client.run(vast, ample); }), "over 64 MiB");
  CHECK(get(client, {"large"}).at(0).value.size() == 1U << 20U);
}

TEST_CASE("etcd: threads that share a client lose no update") {
  etcd::Client client(lone_etcd().cluster());
  put(client, "tally");
  const auto add_marks = [&] {
    for (int added = 0; added < 20;) {
      const etcd::Pair old = get(client, {"tally"}).at(0);
      const etcd::Transaction add{.conditions = {{"tally", Of::modification, old.modified}},
                                  .puts = {{"tally", old.value + '|'}}};
      if (client.run(add, ample).succeeded) ++added;
    }
  };
  {
    const std::jthread first(add_marks);
    const std::jthread second(add_marks);
    add_marks();
  }
  CHECK(get(client, {"tally"}).at(0).value.size() == 60);
}

TEST_CASE("etcd: a watcher sleeps until its range changes, whatever is compacted or cut") {
  Relay relay(lone_etcd().address());
  etcd::Client watcher(cluster_at({relay.address()}));
  etcd::Client writer(lone_etcd().cluster());
  const Range range = Range::under("watched/");
  const etcd::Revision old = put(writer, "watched/a");
  put(writer, "watched/a");
  etcd::Revision now = put(writer, "watched/a");
  writer.compact(now, ample);
  CHECK(wakes(watcher, range, old, ample));

  put(writer, "unwatched");
  CHECK(!wakes(watcher, range, now, brief));
  {
    const std::jthread change([&] { put(writer, "watched/b"); });
    CHECK(wakes(watcher, range, now, ample));
  }

  now = put(writer, "unwatched");
  relay.set(Relay::Mode::refuse);
  CHECK(wakes(watcher, range, now, ample));
  CHECK(!wakes(watcher, range, now, brief));
  put(writer, "watched/c");
  relay.set(Relay::Mode::pass);
  CHECK(wakes(watcher, range, now, ample));
}

TEST_CASE("etcd: a member that is dead costs no request, and one that is silent costs one") {
  const Port dead;
  Relay first(lone_etcd().address());
  Relay second(lone_etcd().address());
  etcd::Client client(cluster_at({dead.address(), first.address(), second.address()}));
  second.set(Relay::Mode::refuse);
  CHECK(error_of_put(client).empty());
  first.cut();
  CHECK(error_of_put(client).empty());

  first.set(Relay::Mode::black_hole);
  expect_cause(error_of_put(client, brief), first.address().to_string() + " does not answer");
  const std::string error = error_of_put(client, 3 * brief);
  expect_cause(error, "no member of etcd answers");
  expect_cause(error, dead.address().to_string() + " (Connection refused)");
  expect_cause(error, first.address().to_string() + " (no greeting in time)");

  second.set(Relay::Mode::pass);
  CHECK(error_of_put(client).empty());
  etcd::Client fresh(cluster_at({first.address(), second.address()}));
  CHECK(error_of_put(fresh).empty());
}

TEST_CASE("etcd: a renewal does not wait behind a write that is stuck") {
  Relay relay(lone_etcd().address());
  etcd::Client client(cluster_at({relay.address()}));
  const etcd::Lease lease = client.grant(600s, ample);
  relay.stall();
  std::string error;
  std::jthread writer(
      [&] { error = error_of([&] { return put(client, "stuck", std::string(1U << 20U, 'x')); }); });
  REQUIRE(eventually([&] { return relay.holds_request(); }));
  CHECK(client.renew(lease, ample / 2));
  relay.cut();
  writer.join();
  expect_cause(error, "closed the connection");
}

TEST_CASE("etcd: a write whose answer is lost is an error, and takes effect once") {
  Relay relay(lone_etcd().address());
  etcd::Client direct(lone_etcd().cluster());
  etcd::Client relayed(cluster_at({relay.address()}));
  const etcd::Revision before = put(relayed, "any");
  relay.set(Relay::Mode::drop_answers);
  expect_cause(error_of([&] { return put(relayed, "lost", "", 5 * brief); }), "within 500 ms");
  CHECK(eventually([&] { return !get(direct, {"lost"}).empty(); }));
  relay.set(Relay::Mode::pass);
  CHECK(put(relayed, "any") == before + 2);
}

TEST_CASE("etcd: when it is full it says the way out, and still reads, removes and renews") {
  const EtcdServer server({.quota_bytes = 512U << 10U, .election_timeout = 50ms});
  etcd::Client client(server.cluster());
  const etcd::Lease lease = client.grant(600s, ample);
  put(client, "kept");
  expect_cause(error_of([&] { return put(client, "large", std::string(1U << 20U, 'x')); }),
               "etcdctl alarm disarm");
  expect_cause(error_of_put(client), "etcd is full");
  expect_cause(error_of([&] { return client.grant(600s, ample); }), "etcd is full");
  CHECK(client.renew(lease, ample));
  CHECK(get(client, {"kept"}).size() == 1);
  client.compact(client.run({.removals = {{"kept"}}}, ample).revision, ample);
  CHECK(get(client, {"kept"}).empty());
}

TEST_CASE("etcd: over TLS each side proves itself, and trouble is named") {
  const EtcdServer server({.tls = true, .election_timeout = 50ms});
  etcd::Client client(server.cluster());
  std::string large;
  for (int number = 0; large.size() < 1U << 20U; ++number) large += std::to_string(number);
  put(client, "large", large);
  CHECK((get(client, {"large"}).at(0).value == large));

  const auto error_with = [&](const auto& change) {
    config::Cluster cluster = server.cluster();
    change(cluster);
    try {
      etcd::Client changed(cluster);
      return error_of_put(changed);
    } catch (const std::runtime_error& error) {
      return std::string(error.what());
    }
  };
  using Cluster = config::Cluster;
  expect_cause(error_with([](Cluster& c) { c.etcd_tls->ca.clear(); }), "is not trusted");
  expect_cause(error_with([](Cluster& c) { c.etcd[0].host = "localhost"; }), "hostname mismatch");
  expect_cause(error_with([](Cluster& c) { c.etcd_tls->certificate.clear(); }),
               "wants a TLS client certificate");
  expect_cause(error_with([](Cluster& c) { c.etcd_tls.reset(); }), "does it require TLS?");
  expect_cause(error_with([](Cluster& c) { c.etcd = {lone_etcd().address()}; }),
               "does it speak TLS?");
  expect_cause(error_with([](Cluster& c) { c.etcd_tls->ca = c.etcd_tls->key; }),
               "client.key as an authority's");
  expect_cause(error_with([&](Cluster& c) { c.etcd_tls->key = server.path("ca.key"); }),
               "ca.key as that certificate's");
}

TEST_CASE("etcd: three members bear the loss of one, name the loss of two, and come back") {
  EtcdServer server({.members = 3});
  etcd::Client client(server.cluster());
  REQUIRE(eventually([&] { return error_of_put(client, 1s).empty(); }));

  // If it led, others fail too until there is a new leader. It must not be asked twice.
  server.pause(0);
  int timeouts = 0;
  CHECK(eventually([&] {
    const std::string error = error_of_put(client, 3 * brief);
    if (error.starts_with("etcd at " + server.address(0).to_string())) ++timeouts;
    return error.empty();
  }));
  CHECK(timeouts <= 1);

  // A transaction of conditions alone is the one that a member would answer by itself.
  server.kill(1);
  const etcd::Transaction check{.conditions = {{"none", Of::creation, 0}}};
  CHECK(eventually([&] {
    const std::string error = error_of([&] { return client.run(check, 3 * brief); });
    REQUIRE(!error.empty());
    return error.starts_with("etcd has no quorum");
  }));

  server.resume(0);
  server.restart(1);
  server.await_service(1);
  CHECK(eventually([&] { return error_of_put(client, 1s).empty(); }));
}

}  // namespace
}  // namespace bohm::test
