// What a client sends again, and what it reports, when its server goes.
#include <doctest/doctest.h>

#include <algorithm>
#include <array>
#include <future>
#include <map>
#include <random>
#include <thread>

#include "tests/client/session.h"

namespace bohm::client {
namespace {

using namespace std::chrono_literals;
using Kind = schema::Outcome::Kind;

std::string problem_frame(Kind kind, const char* code, unsigned count = 1, std::uint64_t ts = 0) {
  return response_frame([&](schema::Response::Builder response) {
    for (auto outcome : response.initOutcomes(count)) {
      outcome.setStatus(kind);
      outcome.setTs(ts);
      outcome.initProblem().setCode(code);
    }
  });
}

std::string stopping_frame(unsigned count = 1) {
  return problem_frame(Kind::REFUSED, "shutting_down", count);
}

TEST_CASE("unanswered calls with ids are sent again, before later ones, and the rest are unknown") {
  Session session;
  MockServer& server = session.server;
  session.call_with_ids({"a", "b", "c", "", "e"});
  for (const char* request : {"1a 2b 3c", "4", "5e"}) REQUIRE(next_request(server) == request);
  server.send(committed_frame(1, 1, true) + committed_frame(2).substr(0, 20));
  server.hang_up();

  REQUIRE(next_request(server) == "2b 3c");
  session.call({6});
  for (const char* request : {"5e", "6"}) REQUIRE(next_request(server) == request);
  server.send(committed_frame(2, 2) + committed_frame(1, 5) + committed_frame(1, 6));
  CHECK(session.summary() ==
        "committed committed committed unknown:connection_lost committed committed");
  CHECK(session.outcomes.at(4).ts == 5);
}

TEST_CASE("a call with no id is unknown at once, and the client outlasts an outage while idle") {
  Session session({.reconnect_timeout = 24h});
  session.call({1});
  REQUIRE(next_request(session.server) == "1");
  session.server.stop_listening();
  session.server.hang_up();
  CHECK(session.summary() == "unknown:connection_lost");

  session.call({2});
  session.server.listen();
  REQUIRE(next_request(session.server) == "2");
  session.server.send(committed_frame(1));
  CHECK(session.summary() == "unknown:connection_lost committed");
}

TEST_CASE("a blocking call carries on at another address, and a checkpoint is asked for once") {
  MockServer first;
  const MockServer down(false);
  MockServer last;
  Client client(first.address() + "," + down.address() + "," + last.address());
  const std::jthread servers([&] {
    CHECK(next_request(first) == "1a");
    first.hang_up();
    CHECK(next_request(last) == "1a");
    last.send(committed_frame(1, 7));
    CHECK(last.receive([](schema::Request::Reader request) { return request.isCheckpoint(); }));
    last.hang_up();
    CHECK(next_request(first) == "2");
    first.send(committed_frame(1, 8));
  });
  CHECK(client.call("p", {1}, {.id = "a"}).ts == 7);
  CHECK_THROWS_AS(client.checkpoint(), ConnectionError);
  CHECK(client.call("p", {2}).ts == 8);
}

TEST_CASE("a call is not sent to a server that went while the client was quiet") {
  Session session;
  session.server.hang_up();
  const std::jthread server([&] {
    CHECK(next_request(session.server) == "1");
    session.server.send(committed_frame(1));
  });
  CHECK(session.client.call("p", {1}).committed());
}

TEST_CASE("of the calls that a stopping server refuses, those with ids are sent again") {
  Session session;
  MockServer& server = session.server;
  session.call_with_ids({"", "b", "c", "", "e"});
  for (const char* request : {"1", "2b 3c", "4", "5e"}) REQUIRE(next_request(server) == request);
  server.send(stopping_frame() + committed_frame(1, 1, true) + stopping_frame() + stopping_frame() +
              error_frame("shutting_down", ""));
  CHECK_FALSE(server.has_request());
  server.hang_up();

  // They are known not to have run, so a refusal now is the whole truth.
  for (const char* request : {"3c", "5e"}) REQUIRE(next_request(server) == request);
  server.send(committed_frame(1) + problem_frame(Kind::REFUSED, "storage_failed"));
  CHECK(session.summary() ==
        "refused:shutting_down committed committed refused:shutting_down refused:storage_failed");
}

TEST_CASE("a call that was sent again is unknown, unless its answer speaks for both attempts") {
  const std::vector<std::pair<std::string, std::string>> answers{
      {problem_frame(Kind::REFUSED, "storage_failed"), "unknown:storage_failed"},
      {problem_frame(Kind::UNKNOWN, "storage_failed"), "unknown:storage_failed"},
      {problem_frame(Kind::REFUSED, "no_such_procedure"), "unknown:no_such_procedure"},
      {problem_frame(Kind::FAILED, "procedure_error"), "unknown:procedure_error"},
      {error_frame("unauthenticated", ""), "unknown:unauthenticated"},
      {error_frame("bad_request", ""), "unknown:bad_request"},
      {committed_frame(2), "unknown:bad_response"},
      {problem_frame(Kind::REFUSED, "id_reused"), "refused:id_reused"},
      {problem_frame(Kind::REJECTED, "rejected", 1, 9), "rejected:rejected"},
      {problem_frame(Kind::FAILED, "procedure_error", 1, 9), "failed:procedure_error"},
  };
  for (const auto& [answer, expected] : answers) {
    Session session;
    session.call({1}, {.id = "a"});
    REQUIRE(next_request(session.server) == "1a");
    session.server.hang_up();
    REQUIRE(next_request(session.server) == "1a");
    session.server.send(answer);
    CHECK(session.summary() == expected);
  }
}

TEST_CASE("a client that finds no server in time has ended for good") {
  Session session({.reconnect_timeout = 50ms});
  session.call_with_ids({"a", "", "c"});
  for (const char* request : {"1a", "2", "3c"}) REQUIRE(next_request(session.server) == request);
  session.server.stop_listening();
  session.server.send(stopping_frame());
  session.server.hang_up();
  CHECK(session.summary() == "refused:not_sent unknown:connection_lost unknown:connection_lost");
  CHECK(session.outcomes.at(0).reason.find("after 50 ms, cannot reach") != std::string::npos);

  session.server.listen();
  CHECK(session.client.call("p", {}, {.id = "d"}).code == "not_sent");
}

TEST_CASE(
    "a server that is for ever stopping is given up, and a call that it once took is unknown") {
  Session session({.reconnect_timeout = 100ms});
  auto outcome = std::async(std::launch::async, [&] {
    Outcome result = session.client.call("p", {1}, {.id = "a"});
    Client(session.server.address()).close();  // Wakes the server.
    return result;
  });
  REQUIRE(next_request(session.server) == "1a");
  for (session.server.hang_up(); session.server.has_request(); session.server.hang_up()) {
    REQUIRE(next_request(session.server) == "1a");
    session.server.send(stopping_frame());
  }
  CHECK(outcome.get().status == Status::unknown);
}

TEST_CASE("seeking a server holds up no other client of the loop, and close ends it") {
  const auto loop = make_loop();
  Session lost({.reconnect_timeout = 24h, .loop = loop});
  std::promise<void> noticed;
  lost.client.call_async("p", {1}, [&](Outcome&&) { noticed.set_value(); });
  lost.call({2}, {.id = "b"});
  for (const char* request : {"1", "2b"}) REQUIRE(next_request(lost.server) == request);
  lost.server.stop_listening();
  lost.server.hang_up();
  noticed.get_future().wait();

  Session other({.loop = loop});
  other.call({1});
  REQUIRE(next_request(other.server) == "1");
  other.server.send(committed_frame(1));
  CHECK(other.summary() == "committed");

  lost.client.close();
  CHECK(lost.summary() == "unknown:connection_lost");
}

// Two servers with one database, which runs each call once. At random, the one in use stops, says
// why it closes, sends the client to the other, or crashes, before a call or before its answer.
class FlakyServer {
 public:
  FlakyServer(MockServer& listed, unsigned seed, bool crashes)
      : listed_(listed), random_(seed), crashes_(crashes) {}

  // Until the call with the id "last" is answered.
  void serve() {
    while (!done_) {
      stopping_ = false;
      next_ = &listed_;
      while (
          !done_ && socket_->has_request() &&
          socket_->receive([this](schema::Request::Reader request) { return answer(request); })) {
      }
      if (!done_) std::exchange(socket_, next_)->hang_up();
    }
  }

  std::vector<std::int64_t> ran;  // The argument of each call. Its ts is its place here, from 1.

 private:
  void put_off() {
    if (random_() % 2 == 0) {
      if (socket_ == &listed_) next_ = &unlisted_;
      socket_->send(not_leader_frame(next_->address()));
    } else {
      constexpr std::array codes{"idle", "too_many_connections", "no_leader"};
      socket_->send(error_frame(codes.at(random_() % codes.size()), ""));
    }
    socket_->drain();
  }

  // False once the connection is to end.
  bool answer(schema::Request::Reader request) {
    const auto calls = request.getCalls();
    for (unsigned at = 0; at < calls.size(); ++at) {
      if (!silent_ && random_() % 20 == 0) {
        put_off();
        return false;
      }
      stopping_ |= crashes_ && random_() % 60 == 0;
      const std::uint64_t ts = stopping_ ? 0 : run(calls[at]);
      silent_ |= crashes_ && random_() % 40 == 0;
      if (silent_ && (random_() % 4 == 0 || at + 1 == calls.size())) return silent_ = false;
      if (silent_) continue;
      socket_->send(response_frame([&](schema::Response::Builder response) {
        response.setMore(at + 1 < calls.size());
        auto outcome = response.initOutcomes(1)[0];
        outcome.setStatus(stopping_ ? Kind::REFUSED : Kind::COMMITTED);
        outcome.setTs(ts);
        if (stopping_) outcome.initProblem().setCode("shutting_down");
      }));
      done_ = !stopping_ && calls[at].getId() == "last";
    }
    return true;
  }

  std::uint64_t run(schema::Call::Reader call) {
    const std::string id = call.getId();
    if (const auto first = ids_.find(id); first != ids_.end()) return first->second;
    ran.push_back(call.getArgs()[0].getInt64());
    if (!id.empty()) ids_[id] = ran.size();
    return ran.size();
  }

  MockServer& listed_;
  MockServer unlisted_;
  MockServer* socket_ = &listed_;
  MockServer* next_ = nullptr;  // Where the client comes once this connection ends.
  std::mt19937 random_;
  bool crashes_;
  std::map<std::string, std::uint64_t> ids_;
  bool stopping_ = false;
  bool silent_ = false;
  bool done_ = false;
};

TEST_CASE(
    "however servers come and go, calls run in order and at most once, and none is misreported") {
  constexpr int calls = 300;
  for (unsigned seed = 1; seed <= 18; ++seed) {
    CAPTURE(seed);
    Session session({.max_held_calls = std::size_t{1} << (seed % 9)});
    const bool crashes = seed % 4 != 0;
    FlakyServer server(session.server, seed, crashes);
    std::jthread serving([&] { server.serve(); });
    std::mt19937 random(seed);
    std::vector<bool> has_id;
    for (int number = 0; number < calls; ++number) {
      has_id.push_back(random() % 4 != 0);
      session.call({number}, {.id = has_id.back() ? std::to_string(number) : ""});
    }
    CHECK(session.client.call("p", {calls}, {.id = "last"}).committed());
    serving.join();

    REQUIRE(std::ranges::adjacent_find(server.ran, std::greater_equal()) == server.ran.end());
    for (int number = 0; number < calls; ++number) {
      CAPTURE(number);
      const Outcome& outcome = session.outcomes.at(number);
      if (has_id[number] || !crashes) REQUIRE(outcome.committed());
      if (outcome.committed()) REQUIRE(server.ran.at(outcome.ts - 1) == number);
      if (outcome.status == Status::refused)
        REQUIRE(!std::ranges::binary_search(server.ran, number));
    }
  }
}

}  // namespace
}  // namespace bohm::client
