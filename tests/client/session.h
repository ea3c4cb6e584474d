// A client, and the server that a test plays to it.
#pragma once

#include <string>
#include <vector>

#include "client/client.h"
#include "tests/client/mock_server.h"

namespace bohm::client {

using test::committed_frame;
using test::error_frame;
using test::MockServer;
using test::not_leader_frame;
using test::response_frame;

// The calls of the next request, each as its one argument and its id: "1a 2b".
inline std::string next_request(MockServer& server) {
  return server.receive([](schema::Request::Reader request) {
    std::string text;
    for (const auto call : request.getCalls()) {
      text.append(text.empty() ? "" : " ").append(std::to_string(call.getArgs()[0].getInt64()));
      text += call.getId().cStr();
    }
    return text;
  });
}

struct Session {
  explicit Session(Options options = {}) : client(server.address(), std::move(options)) {}
  ~Session() { client.close(); }

  void call(Arguments arguments = {}, const CallOptions& options = {}) {
    client.call_async(
        "p", arguments, [this](Outcome&& outcome) { outcomes.push_back(std::move(outcome)); },
        options);
  }

  // A callback makes them, so that they leave together. Returns once the server has them.
  void call_together(unsigned count) {
    client.call_async("first", {}, [this, count](Outcome&&) {
      for (unsigned made = 0; made < count; ++made) call();
    });
    REQUIRE(server.receive_calls() == 1);
    server.send(committed_frame(1));
    REQUIRE(server.receive_calls() == count);
  }

  // Likewise makes a call for each of `ids`, numbered from 1.
  void call_with_ids(const std::vector<std::string>& ids) {
    client.call_async("first", {}, [this, ids](Outcome&&) {
      int number = 0;
      for (const std::string& id : ids) call({++number}, {.id = id});
    });
    REQUIRE(server.receive_calls() == 1);
    server.send(committed_frame(1));
  }

  // Such as "committed unknown:connection_lost".
  std::string summary() {
    client.wait();
    std::string text;
    for (const Outcome& outcome : outcomes) {
      text.append(text.empty() ? "" : " ").append(name(outcome.status));
      if (!outcome.code.empty()) text += ":" + outcome.code;
    }
    return text;
  }

  MockServer server;
  std::vector<Outcome> outcomes;
  Client client;
};

}  // namespace bohm::client
