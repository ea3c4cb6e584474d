// The client against a real server in the same process.
#include "actors/server.h"

#include <doctest/doctest.h>

#include <deque>
#include <set>
#include <thread>

#include "client/client.h"
#include "config/application.h"

namespace bohm::client {
namespace {

struct Served {
  actors::Server server{{.listen = {.port = 0}},
                        config::read_application(BOHM_SOURCE_DIR "/tests/client/app.yaml")};
  std::string address = server.address().to_string();
  Client client{address};
};

TEST_CASE_FIXTURE(Served, "a blocking call returns each kind of outcome") {
  const Outcome put = client.call("put", {"accounts", Map{{"id", 1}, {"balance", 5}}});
  CHECK(put.committed());
  CHECK(put.result.is_null());
  CHECK(client.call("get", {"accounts", 1}).result.at("balance") == 5);

  const Outcome rejected = client.call("add", {1, -6});
  CHECK(rejected.status == Status::rejected);
  CHECK(rejected.reason == "insufficient funds");
  CHECK(rejected.ts > put.ts);
  CHECK(client.call("crash").status == Status::failed);

  const Outcome refused = client.call("add", {1, "six"});
  CHECK(refused.status == Status::refused);
  CHECK(refused.code == "bad_arguments");
  CHECK(refused.ts == 0);
}

TEST_CASE_FIXTURE(Served, "a call with an id takes effect once, whichever client repeats it") {
  const Outcome first = client.call("add", {1, 5}, {.id = std::string(256, 'a')});
  const Outcome again = Client(address).call("add", {1, 5}, {.id = std::string(256, 'a')});
  CHECK(again.ts == first.ts);
  CHECK(again.result == 5);
  CHECK(client.call("add", {1, 6}, {.id = std::string(256, 'a')}).code == "id_reused");
  CHECK(client.call("add", {1, 6}, {.id = std::string(257, 'a')}).code == "too_large");
  CHECK(client.call("add", {1, 0}).result == 5);
}

TEST_CASE_FIXTURE(Served, "without storage there is a backup, but no checkpoint") {
  CHECK_FALSE(client.status().storage);
  CHECK_THROWS_WITH_AS(client.checkpoint(), doctest::Contains("storage"), Error);

  CHECK(client.call("put", {"notes", Map{{"name", "a name to look for"}}}).committed());
  CHECK_THROWS_AS(client.backup([](std::string_view) { throw std::range_error("enough"); }),
                  std::range_error);
  std::string file;
  client.backup([&](std::string_view piece) { file += piece; });
  CHECK(file.find("a name to look for") != std::string::npos);
}

TEST_CASE_FIXTURE(Served, "a string stands for bytes only in a call from JSON") {
  const List row{"samples", Map{{"tag", "AP8="}, {"at", 1}}};
  CHECK(client.call("put", row).code == "bad_arguments");
  CHECK(client.call("put", row, {.from_json = true}).committed());
  CHECK(client.call("get", {"samples", Bytes{{'\0', '\xFF'}}, 1}).result.at("valid") == true);
}

TEST_CASE_FIXTURE(Served, "a value as deep as the protocol allows goes there and back") {
  Value deep = 1;
  for (int depth = 0; depth < 32; ++depth) deep = Map{{"in", deep}};
  const Outcome outcome = client.call("echo", {deep});
  CHECK_MESSAGE(outcome.result == deep, outcome.reason);
}

TEST_CASE_FIXTURE(Served, "threads that share a client each see their own calls in order") {
  const auto work = [&](int account) {
    for (int count = 1; count <= 2000; ++count) {
      const auto check = [count](const Outcome& outcome) { CHECK(outcome.result == count); };
      if (count % (10 * account) == 0) {
        check(client.call("add", {account, 1}));
      } else {
        client.call_async("add", {account, 1}, check);
      }
    }
  };
  std::vector<std::jthread> threads;
  for (int account = 1; account <= 4; ++account) threads.emplace_back(work, account);
  threads.clear();
  client.wait();
}

TEST_CASE_FIXTURE(Served, "fifty connections run closed loops on one thread") {
  constexpr std::size_t connections = 50;
  constexpr std::size_t calls_each = 40;
  std::set<std::int64_t> balances;
  std::set<std::thread::id> threads;
  const std::function<void(Client&, std::size_t)> next = [&](Client& caller, std::size_t left) {
    caller.call_async("add", {1, 1}, [&, left](Outcome&& outcome) {
      balances.insert(outcome.result.as_int64());
      threads.insert(std::this_thread::get_id());
      if (left > 1) next(caller, left - 1);
    });
  };

  const auto loop = make_loop();
  std::deque<Client> callers;
  while (callers.size() < connections) {
    next(callers.emplace_back(address, Options{.loop = loop}), calls_each);
  }
  for (Client& caller : callers) caller.wait();
  CHECK(balances.size() == connections * calls_each);
  CHECK(*balances.rbegin() == connections * calls_each);
  CHECK(threads.size() == 1);
}

TEST_CASE_FIXTURE(Served, "large calls and large results in flight together do not deadlock") {
  const Value text = std::string(500'000, 'x');
  int echoed = 0;
  for (int made = 0; made < 60; ++made) {
    client.call_async("echo", {text}, [&](Outcome&& outcome) { echoed += outcome.result == text; });
  }
  client.wait();
  CHECK(echoed == 60);
}

TEST_CASE_FIXTURE(Served, "a dump has every row, and one that is abandoned spoils nothing") {
  constexpr int rows = 20'000;
  for (int id = 1; id <= rows; ++id) client.call_async("add", {id, id}, [](Outcome&&) {});
  client.wait();

  CHECK_THROWS_AS(client.dump("accounts", [](const Rows&) { throw std::range_error("enough"); }),
                  std::range_error);
  CHECK_THROWS_AS(client.dump("nothing", [](const Rows&) {}), Error);

  std::set<std::int64_t> ids;
  client.dump("accounts", [&](const Rows& piece) {
    CHECK(piece.ts == rows);
    CHECK(piece.columns == std::vector<std::string>{"id", "balance"});
    for (const List& row : piece.rows) {
      CHECK(row[0] == row[1]);
      CHECK(ids.insert(row[0].as_int64()).second);
    }
  });
  CHECK(ids.size() == rows);
}

TEST_CASE_FIXTURE(Served, "describe, status and scale tell of the server") {
  const Application application = client.describe();
  const Application::Table& samples = application.tables.at(2);
  CHECK(samples.key == std::vector<std::string>{"tag", "at"});
  CHECK(samples.columns.at(0).type == Value::Kind::bytes);
  CHECK(samples.columns.at(3).default_value == true);

  CHECK(client.scale({.cc = 2, .execution = 3}).execution.threads == 3);
  CHECK_THROWS_AS(client.scale({.cc = 100'000}), Error);
  const std::uint64_t ts = client.call("add", {1, 1}).ts;
  const ServerStatus status = client.status();
  CHECK(status.ts == ts);
  CHECK(status.cc.threads == 2);
  CHECK(status.connections == 1);
}

}  // namespace
}  // namespace bohm::client
