// Each example keeps its promise on a real server, while several clients compete.
#include <doctest/doctest.h>

#include <limits>
#include <map>
#include <random>
#include <set>

#include "actors/server.h"
#include "client/client.h"
#include "config/application.h"

namespace bohm::client {
namespace {

constexpr std::int64_t most = std::numeric_limits<std::int64_t>::max();

struct Call {
  std::string procedure;
  List args;
  Outcome outcome;
};

class Example {
 public:
  explicit Example(const std::string& name)
      : server_({.listen = {.port = 0}},
                config::read_application(BOHM_SOURCE_DIR "/examples/" + name + "/app.yaml")),
        client_(server_.address().to_string()) {}

  Value commit(std::string_view procedure, Arguments args) {
    const Outcome outcome = client_.call(procedure, args);
    REQUIRE_MESSAGE(outcome.committed(), outcome.reason);
    return outcome.result;
  }

  std::string rejection(std::string_view procedure, Arguments args) {
    const Outcome outcome = client_.call(procedure, args);
    CHECK(outcome.status == Status::rejected);
    return outcome.reason;
  }

  // Deals the calls out among several connections, and has them all in flight at once.
  void race(std::vector<Call>& calls) {
    constexpr std::size_t connections = 4;
    std::vector<Client> clients;
    while (clients.size() < connections) clients.emplace_back(server_.address().to_string());
    for (std::size_t dealt = 0; Call & call : calls) {
      clients[dealt++ % connections].call_async(
          call.procedure, call.args, [&call](Outcome&& got) { call.outcome = std::move(got); });
    }
    for (Client& client : clients) client.wait();
    for (const Call& call : calls) {
      REQUIRE_MESSAGE((call.outcome.committed() || call.outcome.status == Status::rejected),
                      call.procedure, ": ", call.outcome.reason);
    }
  }

 private:
  actors::Server server_;
  Client client_;
};

TEST_CASE("bank: transfers neither make money nor overdraw") {
  Example bank("bank");
  std::map<std::int64_t, std::int64_t> balances = {{0, 100}, {1, 100}, {2, 100}};
  for (const auto& [id, balance] : balances) {
    bank.commit("put", {"accounts", Map{{"id", id}, {"balance", balance}}});
  }
  std::mt19937 random(1);
  std::vector<Call> calls(500);
  for (Call& call : calls) call = {"transfer", {random() % 3, random() % 3, 1 + random() % 90}};
  bank.race(calls);
  for (const Call& call : calls) {
    if (!call.outcome.committed()) continue;
    CHECK(call.outcome.result.as_int64() >= 0);
    balances[call.args[0].as_int64()] -= call.args[2].as_int64();
    balances[call.args[1].as_int64()] += call.args[2].as_int64();
  }
  for (const auto& [id, balance] : balances) {
    CHECK(bank.commit("get", {"accounts", id}).at("balance").as_int64() == balance);
  }
}

TEST_CASE("seats: every seat is sold, and none twice") {
  constexpr std::size_t seats = 60;
  Example box_office("seats");
  box_office.commit("put", {"shows", Map{{"id", 1}, {"seats", seats}}});
  std::mt19937 random(2);
  std::vector<Call> calls;
  for (std::size_t at = 0; at < 2 * seats; ++at) {
    calls.push_back({"book", {1, 1 + random() % seats, "picky " + std::to_string(at)}});
    calls.push_back({"book_any", {1, "easy " + std::to_string(at)}});
    calls.push_back({"free_seats", {1}});
  }
  box_office.race(calls);

  std::set<std::int64_t> sold;
  std::set<std::uint64_t> sales;  // Their timestamps.
  for (const Call& call : calls) {
    if (call.procedure == "free_seats" || !call.outcome.committed()) continue;
    const Value& seat = call.outcome.result;
    CHECK(sold.insert(seat.as_int64()).second);
    CHECK(box_office.commit("get", {"tickets", 1, seat}).at("customer") == call.args.back());
    sales.insert(call.outcome.ts);
  }
  CHECK(sold.size() == seats);
  for (const Call& call : calls) {
    if (call.procedure != "free_seats") continue;
    const std::size_t sold_later = std::distance(sales.upper_bound(call.outcome.ts), sales.end());
    CHECK(call.outcome.result.as_list().size() == sold_later);
  }

  CHECK(box_office.rejection("book_any", {1, "late"}) == "sold out");
  CHECK(box_office.rejection("book", {1, 7, "late"}) == "the seat is taken");
  CHECK(box_office.rejection("book", {1, seats + 1, "late"}) == "no such seat");
  CHECK(box_office.rejection("book", {2, 1, "late"}) == "no such show");
  CHECK(box_office.rejection("cancel", {1, 7, "late"}) == "no such ticket");
  box_office.commit("cancel", {1, 7, box_office.commit("get", {"tickets", 1, 7}).at("customer")});
  CHECK(box_office.commit("free_seats", {1}) == List{7});
  CHECK(box_office.commit("book_any", {1, "late"}) == 7);
}

TEST_CASE("seats: a read-only call gets through more rows than another's budget allows") {
  Example box_office("seats");
  box_office.commit("put", {"shows", Map{{"id", 1}, {"seats", 200'000}}});
  box_office.commit("book", {1, 200'000, "ada"});
  CHECK(box_office.commit("free_seats", {1}).as_list().size() == 199'999);
}

TEST_CASE("orders: an order reserves all of its items or none, and no report sees half of one") {
  Example shop("orders");
  shop.commit("restock", {"bolt", 150});
  shop.commit("restock", {"nut", 100});  // It runs out first, and is reserved second.
  const List items = {"bolt", "nut"};
  std::mt19937 random(3);
  std::vector<Call> calls;
  for (int id = 0; id < 150; ++id) {
    const auto quantity = 1 + random() % 9;
    calls.push_back({"place_order", {id, Map{{"bolt", quantity}, {"nut", quantity}}}});
    calls.push_back({"cancel_order", {random() % (id + 1)}});
    calls.push_back({"stock_levels", List(1, items)});
  }
  shop.race(calls);

  std::map<std::int64_t, std::int64_t> open;  // The quantity of each order.
  int short_of_nuts = 0;
  for (const Call& call : calls) {
    short_of_nuts += call.outcome.reason == "out of stock: nut" ? 1 : 0;
    if (!call.outcome.committed()) continue;
    if (call.procedure == "place_order") {
      open[call.args[0].as_int64()] = call.args[1].at("nut").as_int64();
    } else if (call.procedure == "stock_levels") {
      const std::int64_t nuts = call.outcome.result.at("nut").as_int64();
      CHECK(nuts >= 0);
      CHECK(call.outcome.result.at("bolt").as_int64() == nuts + 50);
    }
  }
  CHECK(short_of_nuts > 0);
  for (const Call& call : calls) {
    if (call.procedure != "cancel_order" || !call.outcome.committed()) continue;
    CHECK(open.erase(call.args[0].as_int64()) == 1);
  }
  std::int64_t reserved = 0;
  for (const auto& [id, quantity] : open) reserved += quantity;
  CHECK(shop.commit("get", {"stock", "nut"}).at("reserved").as_int64() == reserved);
  for (const auto& [id, quantity] : open) shop.commit("cancel_order", {id});
  CHECK(shop.commit("stock_levels", List(1, items)) == Map{{"bolt", 150}, {"nut", 100}});

  CHECK(shop.rejection("restock", {"nut", most}) == "the stock would overflow");
  shop.commit("place_order", {-1, Map{{"nut", 1}}});
  CHECK(shop.rejection("place_order", {-1, Map{{"nut", 1}}}) == "the order exists");
  CHECK(shop.rejection("place_order", {-2, Map{{"nut", most}}}) == "out of stock: nut");
  CHECK(shop.rejection("place_order", {-2, Map{{"pin", 1}}}) == "no such item: pin");
  CHECK(shop.rejection("place_order", {-2, Map{{"nut", -1}}}) ==
        "a quantity must be a positive integer");
  CHECK(shop.rejection("place_order", {-2, items}) == "an order maps items to quantities");
  CHECK(shop.rejection("place_order", {-2, Map{}}) == "an order has 1 to 100 items");
}

TEST_CASE("quota: just the allowance is granted, and again once the period has passed") {
  constexpr std::int64_t day_us = 86'400'000'000;
  Example gate("quota");
  gate.commit("set_quota", {"ada", 100, 86'400});
  std::vector<Call> calls(300, {"take", {"ada", 1}});
  gate.race(calls);
  std::set<std::int64_t> left;
  for (const Call& call : calls) {
    if (call.outcome.committed()) CHECK(left.insert(call.outcome.result.as_int64()).second);
  }
  CHECK(left.size() == 100);
  CHECK(gate.rejection("take", {"ada", most}) == "over quota");
  CHECK(gate.rejection("set_quota", {"ada", 100, most}) == "the period is out of range");
  gate.commit("set_quota", {"ada", 101, 86'400});
  CHECK(gate.commit("take", {"ada", 1}) == 0);

  Map aged = gate.commit("get", {"quotas", "ada"}).as_map();
  for (Field& field : aged) {
    if (field.name == "started_us") field.value = field.value.as_int64() - 2 * day_us;
  }
  gate.commit("put", {"quotas", aged});
  CHECK(gate.commit("take", {"ada", 1}) == 100);
}

}  // namespace
}  // namespace bohm::client
