// Clients that misbehave, on a raw socket. Each test ends by checking that others are still served.
#include <capnp/message.h>
#include <capnp/serialize.h>
#include <doctest/doctest.h>
#include <sys/socket.h>

#include <list>
#include <random>
#include <thread>

#include "actors/gateway/descriptor.h"
#include "actors/server.h"
#include "engine/base/limits.h"
#include "schema/frame.h"
#include "schema/wire.capnp.h"
#include "tests/actors/peer.h"
#include "tests/support/database.h"
#include "tests/support/eventually.h"
#include "tests/support/procedures.h"

namespace bohm::test {
namespace {

using namespace std::chrono_literals;
using engine::Transaction;
using engine::Values;

std::string request(const std::function<void(schema::Request::Builder)>& build) {
  capnp::MallocMessageBuilder message;
  build(message.initRoot<schema::Request>());
  const auto words = capnp::messageToFlatArray(message);
  return {words.asChars().begin(), words.asChars().size()};
}

std::string calls(const char* procedure, std::int64_t argument, unsigned count = 1) {
  return request([&](schema::Request::Builder to) {
    for (auto call : to.initCalls(count)) {
      call.setProcedure(procedure);
      call.initArgs(1)[0].setInt64(argument);
    }
  });
}

std::string status() {
  return request([](schema::Request::Builder to) { to.setStatus(); });
}

std::string dump() {
  return request([](schema::Request::Builder to) { to.initDump().setTable("blobs"); });
}

std::string words(std::initializer_list<std::uint32_t> values) {
  return {reinterpret_cast<const char*>(std::data(values)), 4 * values.size()};
}

std::string greeting(const std::string& secret) {
  return request([&](schema::Request::Builder to) {
    to.setAuthenticate({secret.c_str(), secret.size()});
  });
}

class Served {
 public:
  Served() {
    define(application_, "text", 1, no_keys, [&](Transaction& tx, Values args) {
      ++runs;
      tx.result().add(std::string(args[0].as_int64(), 't'));
    });
    const auto counted = [&](Transaction& tx) {
      const engine::Row row = tx.get(blobs_, {-1});
      return row ? row[blobs_.column("text")].as_string().size() : 0;
    };
    define(application_, "count", 1, nullptr, [=, this](Transaction& tx, Values) {
      tx.put(blobs_, {-1, std::string(counted(tx) + 1, 'c')});
      tx.result().add(counted(tx));
    });
    const auto peek = [=, this](Transaction& tx, Values endless) {
      ++runs;
      while (endless[0] != 0) std::ignore = counted(tx);
      tx.result().add(counted(tx));
    };
    define(application_, "peek", 1, nullptr, peek, true);
    const auto slow_keys = [&](engine::Keys&, Values args) {
      ++runs;
      std::this_thread::sleep_for(args[0].as_int64() * 10ms);
    };
    define(application_, "ponder", 1, slow_keys, [](Transaction&, Values) {});
    define(
        application_, "fill", 1,
        [&](engine::Keys& k, Values args) {
          for (int id = 0; id < args[0].as_int64(); ++id) k.overwrite(blobs_, {id});
        },
        [&](Transaction& tx, Values args) {
          const std::string text(100000, 'b');
          for (int id = 0; id < args[0].as_int64(); ++id) tx.put(blobs_, {id, text});
        });
  }

  actors::Server& start(const actors::GatewayLimits& limits = {}) {
    return server.emplace(topology(1, 2, 100), application_, limits);
  }

  // One of its secrets looks like those of a cluster's servers.
  actors::Server& start_with_token(const actors::GatewayLimits& limits = {}) {
    config::Topology guarded = topology(1, 2, 100);
    guarded.tokens = {{.name = "only", .digest = config::Token::digest_of("secret")},
                      {.name = "odd", .digest = config::Token::digest_of("bohm-peer-not")}};
    return server.emplace(guarded, application_, limits);
  }

  // A new client is served, and comes to be the only one.
  void check_recovered() {
    Peer peer(*server);
    CHECK(peer.ask(calls("text", 1)) == "committed");
    CHECK(eventually([&] {
      peer.send(status());
      return peer.receive().value().getStatus().getConnections() == 1;
    }));
  }

  std::atomic<std::size_t> runs = 0;
  std::optional<actors::Server> server;

 private:
  engine::Application application_;
  const engine::Table& blobs_ =
      application_.catalog.add({"blobs", {{"id"}, {"text", engine::Type::string}}, {"id"}});
};

TEST_CASE_FIXTURE(Served, "a bad frame ends its connection, after the answers that were owed") {
  start();
  const std::string call = calls("text", 1);
  for (const std::string& bad :
       {words({0xFFFFFFFF, 0}), words({100000, 1}), words({0, 0xFFFFFFFF}),
        words({1, 0x7FFFFFFF, 0x80000001, 0}), std::string("GET / HTTP/1.1\r\n"), call.substr(0, 3),
        call.substr(0, call.size() - 8)}) {
    Peer peer(*server);
    peer.send(call + bad);
    peer.finish_sending();
    CHECK(peer.verdict() == "committed");
    CHECK(peer.verdict() == "bad_frame");
    CHECK(peer.verdict() == "closed");
  }
  check_recovered();
}

TEST_CASE_FIXTURE(Served,
                  "a wrong request in a sound frame is refused, and the connection goes on") {
  Peer peer(start());
  const auto scale = [](unsigned cc, bool automatic) {
    return request([&](schema::Request::Builder to) {
      to.initScale().setCc(cc);
      to.getScale().setAuto(automatic);
    });
  };
  CHECK(peer.ask(calls("txet", 1)) == "no_such_procedure");
  CHECK(peer.ask(calls("get", 1)) == "bad_arguments");
  CHECK(peer.ask(words({0, 0})) == "bad_request");
  CHECK(peer.ask(words({0, 1, 0xFFFFFFF0, 0xFFFF})) == "bad_request");
  CHECK(peer.ask(scale(65, false)) == "bad_request");
  CHECK(peer.ask(scale(2, true)) == "bad_request");
  CHECK(peer.ask(scale(2, false)) == "status");
  CHECK(peer.ask(calls("text", 1)) == "committed");
}

TEST_CASE_FIXTURE(Served, "a request with any of its bytes damaged gets an answer") {
  Peer peer(start());
  const std::string sound = request([](schema::Request::Builder to) {
    auto call = to.initCalls(2)[0];
    call.setProcedure("put");
    call.initArgs(2)[0].setString("blobs");
    auto row = call.getArgs()[1].initMap(2);
    row[0].setName("id");
    row[0].initValue().setInt64(1);
    row[1].setName("text");
    row[1].initValue().initList(2)[0].setString("nested");
  });
  std::mt19937_64 random(1);
  for (int round = 0; round < 2000; ++round) {
    CAPTURE(round);
    std::string damaged = sound;
    for (int count = 0; count <= round % 3; ++count) {
      damaged[8 + random() % (sound.size() - 8)] = static_cast<char>(random() % 2 * random());
    }
    peer.send(damaged);
    auto response = peer.receive();
    while (response && response->getMore()) response = peer.receive();
    REQUIRE(response.has_value());
  }
}

TEST_CASE_FIXTURE(Served, "a request may come a byte at a time, or be larger than many batches") {
  Peer peer(start());
  for (const char byte : calls("text", 1)) peer.send({&byte, 1});
  CHECK(peer.verdict() == "committed");

  peer.send(calls("text", 1, 5000) + status());
  peer.finish_sending();
  const std::vector<std::uint64_t> timestamps = peer.timestamps();
  CHECK(timestamps.size() == 5000);
  CHECK(std::ranges::is_sorted(timestamps));
  CHECK(peer.receive().value().getStatus().getTs() == 5001);
  CHECK(peer.verdict() == "closed");
}

TEST_CASE_FIXTURE(Served,
                  "clients that vanish with calls and dumps under way leave nothing behind") {
  start({.max_snapshots = 1});
  CHECK(Peer(*server).ask(calls("fill", 200)) == "committed");
  for (int round = 0; round < 20; ++round) {
    Peer(*server).send(calls("text", 1000, 500));
    Peer(*server).send(dump());
    Peer(*server).send(calls("text", 1).substr(0, 20));
  }
  check_recovered();
  CHECK(eventually([&] { return Peer(*server).ask(dump()) == "rows"; }));
}

TEST_CASE_FIXTURE(Served, "a client that does not read is held back, and loses nothing by it") {
  Peer slow(start({.max_unsent_bytes = 1U << 20U, .max_expected_bytes = 4U << 20U}));
  slow.send(calls("text", 100000, 600));
  Peer other(*server);
  for (int count = 0; count < 200; ++count) REQUIRE(other.ask(calls("text", 1)) == "committed");
  CHECK(runs < 200 + 300);
  CHECK(slow.timestamps().size() == 600);
}

TEST_CASE_FIXTURE(Served, "results that leap in size are bounded, and none is answered wrongly") {
  Peer peer(start());
  CHECK(peer.ask(calls("text", 1)) == "committed");
  peer.send(calls("text", 2000000, 100));
  std::size_t answered = 0;
  for (auto response = peer.receive(); response; response = peer.receive()) {
    REQUIRE(response->getMore());
    for (const auto outcome : response->getOutcomes()) {
      REQUIRE(outcome.getResult().getString().size() == 2000000);
      ++answered;
    }
  }
  CHECK(answered <= engine::max_surplus_result_bytes / 2000000);
  check_recovered();

  Peer again(*server);  // Now that it is known what to expect, the calls are let in slowly.
  again.send(calls("text", 2000000, 100));
  CHECK(again.timestamps().size() == 100);
}

TEST_CASE_FIXTURE(Served, "calls whose keys are slow to find do not shut other clients out") {
  Peer slow(start());
  CHECK(slow.ask(calls("ponder", 0)) == "committed");
  slow.send(calls("ponder", 1, 90));
  REQUIRE(eventually([&] { return runs > 1; }));
  CHECK(Peer(*server).ask(status()) == "status");
  CHECK(runs < 91);
}

TEST_CASE_FIXTURE(Served, "calls by trial and on snapshots keep their places among the others") {
  Peer peer(start({.max_snapshots = 2}));
  std::mt19937_64 random(1);
  const std::array names{"count", "count", "peek", "text"};
  std::vector<std::vector<const char*>> sent(300);
  std::string bytes;
  for (std::vector<const char*>& chosen : sent) {
    for (auto count = 1 + random() % 2 * (random() % 20); count != 0; --count) {
      chosen.push_back(names.at(random() % names.size()));
    }
    bytes += request([&](schema::Request::Builder to) {
      auto name = chosen.begin();
      for (auto call : to.initCalls(static_cast<unsigned>(chosen.size()))) {
        call.setProcedure(*name++);
        call.initArgs(1)[0].setInt64(0);
      }
    });
  }
  peer.send(bytes);

  std::int64_t count = 0;
  for (const std::vector<const char*>& chosen : sent) {
    for (auto name = chosen.begin(); name != chosen.end();) {
      const schema::Response::Reader response = peer.receive().value();
      for (const auto outcome : response.getOutcomes()) {
        if (*name == names[0]) ++count;
        if (*name++ != names[3]) REQUIRE(outcome.getResult().getInt64() == count);
      }
      REQUIRE(response.getMore() == (name != chosen.end()));
    }
  }
}

TEST_CASE_FIXTURE(Served, "more long reads than there are readers all end, as does one at a stop") {
  start({.max_snapshots = 2, .max_read_time = 50ms});
  std::list<Peer> peers;
  for (int count = 0; count < 5; ++count) peers.emplace_back(*server).send(calls("peek", 1, 2));
  Peer(*server).send(calls("peek", 1, 2));
  for (Peer& peer : peers) CHECK(peer.verdict() + peer.verdict() == "timed_outtimed_out");

  Peer peer(start());
  const std::size_t before = runs;
  peer.send(calls("peek", 1));
  REQUIRE(eventually([&] { return runs > before; }));
  server.reset();
  CHECK(peer.verdict() == "shutting_down");
}

TEST_CASE_FIXTURE(Served,
                  "the long reads of clients that have gone are ended, running or waiting") {
  start({.max_snapshots = 1, .stall_timeout = 200ms});
  for (int count = 0; count < 10; ++count) Peer(*server).send(calls("peek", 1));
  check_recovered();
  CHECK(Peer(*server).ask(calls("peek", 0)) == "committed");
}

TEST_CASE_FIXTURE(Served, "a client that stalls is closed, and one that is only idle is not") {
  Peer idle(start({.stall_timeout = 200ms}));
  CHECK(idle.ask(calls("fill", 300)) == "committed");
  Peer never_reads(*server);
  never_reads.send(calls("text", 100000, 300));
  Peer never_reads_dump(*server);
  never_reads_dump.send(dump());
  Peer never_finishes(*server);
  never_finishes.send(words({0, 1000}));

  CHECK(never_finishes.verdict() == "closed");
  CHECK(eventually([&] {
    idle.send(status());
    return idle.receive().value().getStatus().getConnections() == 1;
  }));
}

TEST_CASE_FIXTURE(Served,
                  "past the limit on all buffers, the client that holds the most is closed") {
  Peer modest(start({.max_total_buffer_bytes = 2U << 20U}));
  Peer greedy(*server);
  greedy.send(words({0, 1000000}) + std::string(4U << 20U, '\0'));
  CHECK(greedy.verdict() == "closed");
  CHECK(modest.ask(calls("text", 1)) == "committed");
}

TEST_CASE_FIXTURE(Served, "connections and dumps past their limits are told so") {
  Peer first(start({.max_connections = 2, .max_snapshots = 1}));
  Peer second(*server);
  CHECK(second.ask(calls("fill", 300)) == "committed");
  CHECK(Peer(*server).verdict() == "too_many_connections");
  CHECK(first.ask(dump()) == "rows");
  CHECK(second.ask(dump()) == "too_many_snapshots");
}

TEST_CASE_FIXTURE(Served, "nothing runs before the right greeting, which comes once") {
  start_with_token();
  const std::string call = calls("text", 1);
  const std::string rest = call + greeting("secret") + call;
  for (const std::string& first : {std::string(), greeting(""), greeting("secre"),
                                   greeting(std::string("secret\0", 7)), words({0, 0})}) {
    Peer peer(*server);
    CHECK(peer.ask(first + rest) == "unauthenticated");
    CHECK(peer.verdict() == "closed");
  }
  CHECK(runs == 0);
  CHECK(Peer(*server).ask(greeting("bohm-peer-not")) == "authenticated");

  Peer peer(*server);
  CHECK(peer.ask(greeting("secret") + call + greeting("secret") + call) == "authenticated");
  for (const char* verdict : {"committed", "bad_request", "committed"}) {
    CHECK(peer.verdict() == verdict);
  }
}

TEST_CASE_FIXTURE(Served, "a greeting with any of its bytes damaged gets an answer") {
  start_with_token();
  const std::string sound = greeting("secret");
  for (std::size_t bit = 0; bit < 8 * sound.size(); bit += 3) {
    CAPTURE(bit);
    std::string damaged = sound;
    damaged[bit / 8] = static_cast<char>(damaged[bit / 8] ^ 1 << bit % 8);
    Peer peer(*server);
    peer.send(damaged);
    peer.finish_sending();
    REQUIRE(peer.receive().has_value());
  }
}

TEST_CASE_FIXTURE(Served, "a client that does not greet in time is closed, even if it trickles") {
  Peer greeted(start_with_token({.greeting_timeout = 300ms}));
  CHECK(greeted.ask(greeting("secret")) == "authenticated");
  Peer silent(*server);
  Peer slow(*server);
  const std::jthread trickle([&](const std::stop_token& stop) {
    for (slow.send(words({0, 500})); !stop.stop_requested(); std::this_thread::sleep_for(20ms)) {
      slow.send("x");
    }
  });
  CHECK(silent.verdict() == "unauthenticated");
  CHECK(slow.verdict() == "unauthenticated");
  CHECK(greeted.ask(calls("text", 1)) == "committed");
}

TEST_CASE_FIXTURE(Served, "a connection whose call runs long is shown life, and is not idle") {
  Peer peer(start({.idle_timeout = 400ms}));
  peer.send(calls("peek", 1));
  CHECK(is_sign_of_life(peer.receive().value()));
  server.reset();
  CHECK(peer.verdict() == "shutting_down");
}

TEST_CASE_FIXTURE(Served,
                  "a closed connection's socket may live on, as it does in a forked child") {
  Peer peer(start());
  REQUIRE(peer.ask(calls("text", 1)) == "committed");
  actors::Descriptor copy;
  for (int fd = 0; fd < 1024 && !copy; ++fd) {
    sockaddr_in here{};
    sockaddr_in there{};
    socklen_t size = sizeof here;
    if (getsockname(fd, reinterpret_cast<sockaddr*>(&here), &size) == 0 &&
        here.sin_port == htons(server->address().port) &&
        getpeername(fd, reinterpret_cast<sockaddr*>(&there), &size) == 0) {
      copy = actors::Descriptor(dup(fd));
    }
  }
  REQUIRE(copy.get() >= 0);
  peer.finish_sending();
  for (int round = 0; round < 20; ++round) {
    CHECK(Peer(*server).ask(calls("text", 1)) == "committed");
    shutdown(copy.get(), SHUT_RDWR);  // Each time, epoll would report it.
  }
}

TEST_CASE_FIXTURE(Served, "a server that stops answers every call that it ran") {
  Peer peer(start());
  peer.send(calls("text", 1, 20000));
  REQUIRE(eventually([&] { return runs > 0; }));
  std::thread stopper([&] { server.reset(); });
  const std::vector<std::uint64_t> timestamps = peer.timestamps();
  CHECK(peer.verdict() == "closed");
  stopper.join();
  CHECK(timestamps.size() == 20000);
  CHECK(timestamps.size() - std::ranges::count(timestamps, 0) == runs);
}

}  // namespace
}  // namespace bohm::test
