// What a client does when a server says why it closes, names another, or falls silent.
#include <doctest/doctest.h>

#include <future>
#include <thread>

#include "tests/client/session.h"

namespace bohm::client {
namespace {

using namespace std::chrono_literals;

std::string next_secret(MockServer& server) {
  return server.receive([](schema::Request::Reader request) -> std::string {
    return request.isAuthenticate() ? request.getAuthenticate().cStr() : "(none)";
  });
}

// Ends the connection as a server does, once the client has taken that in.
void close_with(MockServer& server, const std::string& frames) {
  server.send(frames);
  server.drain();
  server.hang_up();
}

TEST_CASE("the token goes first on each connection, and no call waits for its answer") {
  Session session({.token = "open sesame"});
  const std::string welcome =
      response_frame([](schema::Response::Builder response) { response.setAuthenticated(); });
  for (const std::string& answer : {welcome, error_frame("bad_request", "no tokens here")}) {
    session.call({1});
    REQUIRE(next_secret(session.server) == "open sesame");
    REQUIRE(next_request(session.server) == "1");
    close_with(session.server, answer + committed_frame(1) + error_frame("idle", ""));
  }
  CHECK(session.summary() == "committed committed");
  CHECK_THROWS_AS(Client(session.server.address(), {.token = std::string(1025, 's')}),
                  std::invalid_argument);
}

TEST_CASE("stale marks calls and other requests, also when they are sent again") {
  for (const bool stale : {false, true}) {
    Session session({.stale = stale});
    const std::jthread server([&] {
      for (const std::string& answer : {error_frame("idle", ""), committed_frame(1)}) {
        CHECK(session.server.receive([](auto request) { return request.getStale(); }) == stale);
        session.server.send(answer);
        if (answer != committed_frame(1)) session.server.hang_up();
      }
      CHECK(session.server.receive([](auto request) { return request.getStale(); }) == stale);
      session.server.send(error_frame("bad_request", ""));
    });
    CHECK(session.client.call("p").committed());
    CHECK_THROWS_AS((void)session.client.describe(), Error);
  }
}

TEST_CASE("after a closing error, all that has no answer is sent again, with ids or without") {
  for (const char* code : {"idle", "too_many_connections", "not_leader", "no_leader"}) {
    CAPTURE(code);
    Session session;
    MockServer& server = session.server;
    session.call_with_ids({"", "", "c", ""});
    for (const char* request : {"1 2", "3c", "4"}) REQUIRE(next_request(server) == request);
    close_with(server, committed_frame(1, 1, true) + error_frame(code, ""));
    for (const char* request : {"2", "3c", "4"}) REQUIRE(next_request(server) == request);
    server.send(committed_frame(1) + error_frame("bad_request", "") + committed_frame(1));
    CHECK(session.summary() == "committed committed refused:bad_request committed");
  }
}

TEST_CASE("a closing error that is final refuses all calls, but for one that is in doubt") {
  for (const std::string code : {"unauthenticated", "tls_required", "bad_frame"}) {
    Session session;
    session.call({1}, {.id = "a"});
    REQUIRE(next_request(session.server) == "1a");
    session.server.hang_up();
    REQUIRE(next_request(session.server) == "1a");
    session.call({2});
    REQUIRE(next_request(session.server) == "2");
    close_with(session.server, error_frame(code.c_str(), "and why"));
    session.call({3});
    const std::string refused = " refused:" + code;
    CHECK(session.summary() == ("unknown:" + code).append(refused).append(refused));
    CHECK_THROWS_WITH_AS((void)session.client.status(), doctest::Contains("and why"),
                         ConnectionError);
  }
}

TEST_CASE("a dump follows the leader, unless it has begun to arrive") {
  Session session;
  MockServer leader;
  const auto is_dump = [](schema::Request::Reader request) { return request.isDump(); };
  const std::jthread servers([&] {
    CHECK(session.server.receive(is_dump));
    close_with(session.server, not_leader_frame(leader.address()));
    CHECK(leader.receive(is_dump));
    close_with(leader, response_frame([](schema::Response::Builder response) {
                         response.setMore(true);
                         response.initRows();
                       }) + error_frame("no_leader", "deposed"));
  });
  int pieces = 0;
  CHECK_THROWS_WITH_AS(session.client.dump("t", [&](const Rows&) { ++pieces; }),
                       doctest::Contains("deposed"), ConnectionError);
  CHECK(pieces == 1);
}

TEST_CASE("a server that names itself, or nonsense, is given up in its own words, and not rushed") {
  for (const bool names_itself : {true, false}) {
    Session session({.reconnect_timeout = 60ms});
    MockServer& server = session.server;
    auto outcome = std::async(std::launch::async, [&] {
      Outcome result = session.client.call("p", {1});
      Client(server.address()).close();  // Wakes the server.
      return result;
    });
    int tries = 0;
    for (; server.has_request(); ++tries) {
      close_with(server, not_leader_frame(names_itself ? server.address() : "no address"));
    }
    const Outcome last = outcome.get();
    CHECK(last.status == Status::refused);
    CHECK(last.code == "not_leader");
    CHECK(last.reason.find("it follows") != std::string::npos);
    CHECK(tries <= 8);
  }
}

TEST_CASE("a client that is closed as idle stays usable, however long it then waits") {
  Session session({.reconnect_timeout = 200ms});
  const std::jthread server([&] {
    for (int round = 0; round < 20; ++round) {
      CHECK(next_request(session.server) == "1");
      session.server.send(committed_frame(1) + error_frame("idle", ""));
      session.server.hang_up();
    }
  });
  for (int round = 0; round < 20; ++round) REQUIRE(session.client.call("p", {1}).committed());
}

TEST_CASE("a silent server is left for another, by blocking calls and by the loop") {
  for (const bool blocks : {true, false}) {
    for (const std::size_t bytes : {std::size_t{1}, std::size_t{7} << 20U}) {
      CAPTURE(blocks);
      CAPTURE(bytes);
      const MockServer paused;
      MockServer other;
      Client client(paused.address() + "," + other.address(), {.silence_timeout = 150ms});
      const std::jthread server([&] {
        CHECK(next_request(other) == "1a");
        other.send(committed_frame(1));
      });
      const List arguments{1, Bytes{std::string(bytes, 'x')}};
      const auto check = [](Outcome&& outcome) { CHECK(outcome.committed()); };
      if (blocks) {
        check(client.call("p", arguments, {.id = "a"}));
      } else {
        client.call_async("p", arguments, check, {.id = "a"});
      }
      client.wait();
    }
  }
}

TEST_CASE("describe and status go on to another server, past a silent one and one that dies") {
  for (const bool describes : {true, false}) {
    const MockServer paused;
    MockServer dying;
    MockServer last;
    Client client(paused.address() + "," + dying.address() + "," + last.address(),
                  {.silence_timeout = 1s});
    const std::jthread servers([&] {
      const auto is_same = [&](schema::Request::Reader request) {
        return describes ? request.isDescribe() : request.isStatus();
      };
      CHECK(dying.receive(is_same));
      dying.hang_up();
      CHECK(last.receive(is_same));
      last.send(response_frame([&](schema::Response::Builder response) {
        if (describes) return void(response.initApplication().initTables(7));
        response.initStatus().setTs(7);
      }));
    });
    CHECK((describes ? client.describe().tables.size() : client.status().ts) == 7);
  }
}

TEST_CASE("a slow request is not sent to a server that hangs") {
  MockServer paused;
  MockServer other;
  {
    Client client(paused.address() + "," + other.address(), {.silence_timeout = 1s});
    const std::jthread server([&] {
      CHECK(other.receive([](schema::Request::Reader request) { return request.isDescribe(); }));
      other.send(response_frame([](schema::Response::Builder to) { to.initApplication(); }));
      CHECK(other.receive([](schema::Request::Reader request) { return request.isApply(); }));
      other.send(response_frame([](schema::Response::Builder to) { to.initApplied().setTs(7); }));
    });
    CHECK(client.apply({}).ts == 7);
  }
  CHECK(paused.receive([](schema::Request::Reader request) { return request.isDescribe(); }));
  CHECK_FALSE(paused.has_request());
}

TEST_CASE("silence counts only with another server to turn to, and signs of life end it") {
  Session session({.silence_timeout = 200ms});
  MockServer leader;
  session.call({1});
  REQUIRE(next_request(session.server) == "1");
  std::this_thread::sleep_for(250ms);
  close_with(session.server, not_leader_frame(leader.address()));

  REQUIRE(next_request(leader) == "1");
  for (int sign = 0; sign < 30; ++sign) {
    leader.send(committed_frame(0, 0, true));
    std::this_thread::sleep_for(10ms);
  }
  leader.send(committed_frame(1));
  session.call({2});
  CHECK(session.summary() == "committed unknown:connection_lost");
  CHECK(session.outcomes.at(1).reason.find("silent for 200 ms") != std::string::npos);
}

}  // namespace
}  // namespace bohm::client
