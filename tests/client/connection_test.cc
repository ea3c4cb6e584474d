// The client against a server that a test plays by hand.
#include <doctest/doctest.h>

#include <atomic>
#include <limits>
#include <random>
#include <thread>

#include "client/client.h"
#include "tests/client/session.h"

namespace bohm::client {
namespace {

Value random_value(std::mt19937_64& random, int depth) {
  const auto text = [&] { return std::string(random() % 18, static_cast<char>(random() % 128)); };
  switch (static_cast<Value::Kind>(random() % (depth > 0 ? 8 : 6))) {
    case Value::Kind::null:
      return {};
    case Value::Kind::boolean:
      return random() % 2 == 0;
    case Value::Kind::int64:
      return static_cast<std::int64_t>(random());
    case Value::Kind::float64:
      return std::normal_distribution(0.0, 1e9)(random);
    case Value::Kind::string:
      return text();
    case Value::Kind::bytes:
      return Bytes{text()};
    case Value::Kind::list: {
      List list(random() % 4);
      for (Value& item : list) item = random_value(random, depth - 1);
      return list;
    }
    case Value::Kind::map:
      break;
  }
  Map map(random() % 4);
  for (Field& field : map) field = {text(), random_value(random, depth - 1)};
  return map;
}

Value nested(unsigned depth) {
  return depth == 0 ? Value(1) : Value(Map{{"in", nested(depth - 1)}});
}

// The response that gives each call its own arguments as its result.
std::string echo(schema::Request::Reader request) {
  return response_frame([&](schema::Response::Builder response) {
    const auto calls = request.getCalls();
    auto outcomes = response.initOutcomes(calls.size());
    for (unsigned at = 0; at < calls.size(); ++at) {
      CHECK(calls[at].getProcedure() == "p");
      outcomes[at].setStatus(schema::Outcome::Kind::COMMITTED);
      outcomes[at].initResult().setList(calls[at].getArgs());
    }
  });
}

TEST_CASE("any arguments reach the stock reader, and come back, as they were") {
  std::mt19937_64 random(1);
  std::vector<List> sent{{}, {nested(schema::MAX_VALUE_DEPTH - 1)}};
  while (sent.size() < 1000) sent.push_back({random_value(random, 3), random_value(random, 1)});

  Session session;
  for (const List& arguments : sent) session.call(arguments);
  for (std::size_t answered = 0; answered < sent.size();) {
    session.server.send(session.server.receive([&](schema::Request::Reader request) {
      answered += request.getCalls().size();
      return echo(request);
    }));
  }
  session.client.wait();
  for (std::size_t at = 0; at < sent.size(); ++at) {
    CAPTURE(at);
    REQUIRE(session.outcomes.at(at).result == sent[at]);
  }
}

TEST_CASE("waiting calls leave in one request, whose outcomes may come in any pieces") {
  Session session;
  session.call_together(100);
  for (const char byte : committed_frame(1, 1, true)) session.server.send({&byte, 1});
  session.server.send(committed_frame(0, 2, true) + committed_frame(99, 2));
  session.client.wait();
  for (std::size_t at = 0; at < 100; ++at) CHECK(session.outcomes.at(at).ts == at + 1);
}

TEST_CASE("with no reconnection, calls that were sent are unknown and later ones are refused") {
  Session session({.reconnect_timeout = {}});
  session.call_together(3);
  session.server.send(committed_frame(1, 1, true) + committed_frame(2).substr(0, 20));
  session.server.hang_up();
  session.client.wait();
  session.call();
  CHECK(session.summary() ==
        "committed unknown:connection_lost unknown:connection_lost refused:not_sent");
  CHECK(session.client.call("p").code == "not_sent");
  CHECK_THROWS_AS((void)session.client.status(), ConnectionError);
}

TEST_CASE("a call that was still queued when the client ended is refused") {
  Session session({.reconnect_timeout = {}, .max_held_bytes = 64U << 20U});
  const List large{Bytes{std::string(7U << 20U, 'x')}};
  for (int made = 0; made < 8; ++made) session.call(large);
  CHECK(session.server.receive_calls() == 1);
  session.server.hang_up();
  session.client.wait();
  CHECK(session.outcomes.front().status == Status::unknown);
  CHECK(session.outcomes.back().code == "not_sent");
}

TEST_CASE("close ends a blocking call as unknown") {
  Session session;
  const std::jthread closer([&] {
    session.server.receive_calls();
    session.client.close();
  });
  CHECK(session.client.call("p").status == Status::unknown);
}

TEST_CASE("a call that no request can hold is refused in its turn, and the rest go on") {
  Session session;
  session.call();
  session.call({Bytes{std::string(schema::MAX_REQUEST_BYTES, 'x')}});
  session.call({nested(schema::MAX_VALUE_DEPTH + 1)});
  session.call();
  for (int request = 0; request < 2; ++request) session.server.send(session.server.receive(echo));
  CHECK(session.summary() == "committed refused:too_large refused:too_large committed");
}

TEST_CASE("calls share a request only if they agree on unordered and at") {
  const std::vector<CallOptions> made{{},
                                      {.from_json = true},
                                      {.unordered = true},
                                      {.unordered = true},
                                      {.at = 0},
                                      {.at = 0},
                                      {.at = std::numeric_limits<std::uint64_t>::max()},
                                      {.unordered = true, .at = 7},
                                      {}};
  Session session;
  session.client.call_async("first", {}, [&](Outcome&&) {
    for (const CallOptions& options : made)
      session.client.call_async(
          "p", {}, [](Outcome&&) {}, options);
  });
  REQUIRE(session.server.receive_calls() == 1);
  session.server.send(committed_frame(1));

  for (const std::string expected :
       {"2", "2 unordered", "2 at 0", "1 at 18446744073709551615", "1 unordered at 7", "1"}) {
    session.server.send(session.server.receive([&](schema::Request::Reader request) {
      std::string seen = std::to_string(request.getCalls().size());
      if (request.getUnordered()) seen += " unordered";
      if (request.getPast()) seen += " at " + std::to_string(request.getAt());
      REQUIRE(seen == expected);
      return echo(request);
    }));
  }
  session.client.wait();
}

TEST_CASE("an application too large for a request is not sent, and the connection lives on") {
  Session session;
  const std::vector<File> files(2, {"large.lua", std::string(schema::MAX_REQUEST_BYTES / 2, ' ')});
  CHECK_THROWS_WITH_AS(session.client.apply(files), doctest::Contains("the limit is 8388608"),
                       Error);
  session.call();
  session.server.send(session.server.receive(echo));
  CHECK(session.summary() == "committed");
}

TEST_CASE("an error refuses the calls of its request") {
  Session session;
  session.call_together(2);
  SUBCASE("and the connection goes on") {
    session.server.send(error_frame("bad_request", "no"));
    session.client.wait();
    session.call();
    session.server.send(session.server.receive(echo));
    CHECK(session.summary() == "refused:bad_request refused:bad_request committed");
  }
  SUBCASE("and those sent after, if it ends the connection") {
    session.call();
    CHECK(session.server.receive_calls() == 1);
    session.server.send(error_frame("bad_frame", "no"));
    CHECK(session.summary() == "refused:bad_frame refused:bad_frame refused:bad_frame");
  }
}

TEST_CASE("a response that breaks the protocol leaves its calls unknown") {
  const std::vector<std::string> responses{
      committed_frame(1),
      committed_frame(3),
      response_frame([](schema::Response::Builder response) { response.initStatus(); }),
      "HTTP/1.1 400 Bad Request\r\n\r\n",
      std::string(16, '\xFF'),
      std::string(8, '\0'),
  };
  for (const std::string& response : responses) {
    CAPTURE(&response - responses.data());
    Session session;
    session.call_together(2);
    session.server.send(response);
    CHECK(session.summary() == "unknown:bad_response unknown:bad_response");
  }
}

TEST_CASE("however a response is damaged, its call gets exactly one outcome") {
  std::mt19937_64 random(2);
  const auto loop = make_loop();
  for (int round = 0; round < 300; ++round) {
    CAPTURE(round);
    Session session({.loop = loop});
    session.call({random_value(random, 3)});
    std::string response = session.server.receive(echo);
    response[random() % response.size()] = static_cast<char>(random());
    session.server.send(response);
    session.server.hang_up();
    session.client.wait();
    CHECK(session.outcomes.size() == 1);
  }
}

TEST_CASE("a client that holds all it may makes the next call wait for an outcome") {
  Session session({.max_held_calls = 1});
  std::atomic<int> answered = 0;
  const std::jthread server([&] {
    for (int request = 0; request < 50; ++request) {
      session.server.send(session.server.receive(echo));
    }
  });
  for (int made = 0; made < 50; ++made) {
    session.client.call_async("p", {}, [&](Outcome&&) { ++answered; });
    CHECK(answered >= made);
  }
  session.client.wait();
}

TEST_CASE("a callback that would wait for its own thread throws, and wait passes that on") {
  Session session;
  session.client.call_async("p", {}, [&](Outcome&&) { (void)session.client.call("p"); });
  session.server.send(session.server.receive(echo));
  CHECK_THROWS_AS(session.client.wait(), std::logic_error);

  session.call();
  session.server.send(session.server.receive(echo));
  CHECK(session.summary() == "committed");
}

TEST_CASE("the first address that answers is used, and if none does the error names each") {
  const MockServer down(false);
  const MockServer also_down(false);
  MockServer up;
  Client client(down.address() + ", " + up.address());
  client.call_async("p", {}, [](Outcome&& outcome) { CHECK(outcome.committed()); });
  up.send(up.receive(echo));

  const std::string reason = "cannot reach " + down.address() + " (Connection refused) or " +
                             also_down.address() + " (Connection refused)";
  CHECK_THROWS_WITH_AS(Client(down.address() + "," + also_down.address()), reason.c_str(),
                       ConnectionError);
  CHECK_THROWS_AS(Client(up.address() + ",nowhere"), std::invalid_argument);
}

TEST_CASE("a value never converts silently") {
  CHECK_THROWS_AS(Value{std::numeric_limits<std::uint64_t>::max()}, std::out_of_range);
  CHECK_THROWS_WITH((void)Value(1.0).as_int64(), "the value is float64, not int64");
  CHECK_THROWS_AS((void)Value(Map{{"a", 1}}).at("b"), std::out_of_range);
}

}  // namespace
}  // namespace bohm::client
