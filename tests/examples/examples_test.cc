// Each example keeps its promise on a real server, while several clients compete.
#include <doctest/doctest.h>

#include <algorithm>
#include <limits>
#include <map>
#include <random>
#include <set>
#include <utility>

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

Map leg(std::int64_t account, std::int64_t amount) {
  return {{"account", account}, {"amount", amount}};
}

// Account 0 may overdraw, and has paid 100 to each of the others.
struct Ledger : Example {
  static constexpr std::int64_t accounts = 5;

  Ledger() : Example("ledger") {
    for (std::int64_t id = 0; id < accounts; ++id) {
      commit("open", {id, "name " + std::to_string(id), id == 0});
      if (id > 0) commit("transfer", {List{leg(0, -100), leg(id, 100)}, "deposit"});
    }
  }

  std::int64_t account(std::int64_t id, std::string_view column) {
    return commit("get", {"accounts", id}).at(column).as_int64();
  }

  // Page by page, so newest first.
  List history(std::int64_t id) {
    List entries;
    for (Value before = 0;;) {
      const Value page = commit("statement", {id, before, 7});
      const List& some = page.at("entries").as_list();
      entries.insert(entries.end(), some.begin(), some.end());
      if (page.as_map().size() == 1) return entries;
      REQUIRE(some.size() == 7);
      before = page.at("next");
    }
  }
};

TEST_CASE_FIXTURE(Ledger, "ledger: the books balance, and each hold is closed just once") {
  std::mt19937 random(4);
  std::vector<Call> calls;
  std::map<std::int64_t, std::int64_t> closings;  // Of each hold.
  for (int round = 0; round < 6; ++round) {
    std::vector<Call> racing;
    for (const auto& [hold, count] : closings) {
      racing.push_back({"settle", {hold, 1 + random() % 12}});
      if (hold % 3 != 0) racing.push_back({"void", {hold}});
    }
    for (int at = 0; at < 20; ++at) {
      const auto one = static_cast<std::int64_t>(random() % accounts);
      const auto amount = static_cast<std::int64_t>(2 + random() % 60);
      const std::int64_t two = (one + 1) % accounts;
      racing.push_back(
          {"transfer",
           {List{leg(two, amount - 1), leg(one, -amount), leg((one + 2) % accounts, 1)}, ""}});
      racing.push_back({"statement", {one, 0, 3}});
      if (at % 2 == 0) racing.push_back({"hold", {one, two, 10, ""}});
    }
    std::ranges::shuffle(racing, random);
    race(racing);
    for (const Call& call : racing) {
      if (!call.outcome.committed()) continue;
      calls.push_back(call);
      if (call.procedure == "hold") closings[call.outcome.result.as_int64()] = 0;
      if (call.procedure == "settle" || call.procedure == "void") {
        CHECK(++closings[call.args[0].as_int64()] == 1);
      }
    }
  }

  // What the committed calls alone say that each account must have, by ts.
  std::map<std::int64_t, std::map<std::uint64_t, std::int64_t>> posted;
  std::map<std::int64_t, std::int64_t> held;
  std::map<std::int64_t, List> holds;
  for (const auto& [procedure, args, outcome] : calls) {
    if (procedure == "transfer") {
      for (const Value& each : args[0].as_list()) {
        posted[each.at("account").as_int64()][outcome.ts] = each.at("amount").as_int64();
      }
    } else if (procedure == "hold") {
      holds[outcome.result.as_int64()] = args;
      if (closings[outcome.result.as_int64()] == 0) held[args[0].as_int64()] += 10;
    } else if (procedure == "settle") {
      const List& hold = holds.at(args[0].as_int64());
      posted[hold[0].as_int64()][outcome.ts] = -args[1].as_int64();
      posted[hold[1].as_int64()][outcome.ts] = args[1].as_int64();
    }
  }
  CHECK(holds.size() > 10);

  std::int64_t total = 0;
  for (std::int64_t id = 0; id < accounts; ++id) {
    const List entries = history(id);
    REQUIRE(entries.size() == posted[id].size() + (id == 0 ? accounts - 1 : 1));
    std::int64_t balance = id == 0 ? -100 * (accounts - 1) : 100;
    for (std::size_t at = posted[id].size(); const auto& [ts, amount] : posted[id]) {
      const Value& entry = entries[--at];
      balance += amount;
      CHECK(entry.at("ts") == ts);
      CHECK(entry.at("amount") == amount);
      CHECK(entry.at("balance") == balance);
      CHECK((id == 0 || balance >= 0));
    }
    CHECK(account(id, "balance") == balance);
    CHECK(account(id, "held") == held[id]);
    CHECK((id == 0 || balance >= held[id]));
    const Value open = commit("scan", {"holds", Map{{"index", "by_payer"}, {"prefix", List{id}}}});
    CHECK(10 * std::ssize(open.as_list()) == held[id]);
    total += balance;

    // A statement that raced with the writers has the newest entries as of its ts.
    for (const auto& [procedure, args, outcome] : calls) {
      if (procedure != "statement" || args[0] != id) continue;
      List newest;
      for (const Value& entry : entries) {
        const bool seen = std::cmp_less_equal(entry.at("ts").as_int64(), outcome.ts);
        if (seen && newest.size() < 3) newest.push_back(entry);
      }
      CHECK(outcome.result.at("entries") == newest);
    }
  }
  CHECK(total == 0);
}

TEST_CASE_FIXTURE(Ledger, "ledger: of many who claim a name, one gets it") {
  std::vector<Call> calls;
  for (int id = 100; id < 200; ++id)
    calls.push_back({"open", {id, std::to_string(id / 10), false}});
  race(calls);
  for (const auto& [procedure, args, outcome] : calls) {
    CHECK((commit("find", {args[1]}).at("id") == args[0]) == outcome.committed());
    if (!outcome.committed()) CHECK(outcome.code == "unique_violation");
  }
  CHECK(commit("find", {"name"}).is_null());
}

TEST_CASE_FIXTURE(Ledger, "ledger: no sum wraps, and a call that is rejected leaves no trace") {
  const Value hold = commit("hold", {1, 2, 60, ""});
  commit("open", {9, "reserve", true});
  commit("hold", {9, 1, most, ""});
  const std::string form =
      R"(legs are a list such as [{"account": 1, "amount": -5}, ...], in whole numbers)";
  const std::string overflow = "a sum would overflow";
  const std::vector<std::pair<Value, std::string>> transfers = {
      {List{leg(2, 41), leg(1, -41)}, "insufficient funds: name 1"},
      {List{leg(1, -5), leg(2, 6)}, "the legs do not add up to 0"},
      {List{leg(1, -5), leg(7, 5)}, "no such account: 7"},
      {List{leg(1, -5), leg(1, 5)}, "account 1 has two legs"},
      {List{leg(1, 0), leg(2, 0)}, "a leg's amount cannot be 0"},
      {List{}, "a transfer has 2 to 100 legs"},
      {List{leg(1, most - 100), leg(2, most - 100), leg(3, 202)}, overflow},  // They wrap to 0.
      {List{leg(9, -most), leg(1, most)}, overflow},
      {List{leg(0, -most), leg(9, most)}, overflow},
      {List{leg(1, -5), leg(2, 5), Value(), leg(3, 1)}, form},
      {List{leg(1, -5), Map{{"account", 2}, {"amount", 5.5}}}, form},
      {leg(1, 5), form},
      {5, form}};
  for (const auto& [legs, why] : transfers) CHECK(rejection("transfer", {legs, ""}) == why);
  CHECK(rejection("hold", {9, 1, 1, ""}) == overflow);
  CHECK(rejection("hold", {1, 2, 41, ""}) == "insufficient funds: name 1");
  CHECK(rejection("hold", {1, 2, -1, ""}) == "the amount must be positive");
  CHECK(rejection("hold", {1, 1, 1, ""}) == "an account cannot pay itself");
  CHECK(rejection("hold", {1, 7, 1, ""}) == "no such account: 7");
  CHECK(rejection("hold", {1, 2, 1, std::string(201, 'x')}) == "a memo is over 200 bytes");
  CHECK(rejection("settle", {hold, 61}) == "settle 1 to 60");
  CHECK(rejection("settle", {hold, -1}) == "settle 1 to 60");
  CHECK(rejection("open", {1, "again", false}) == "the account exists");
  CHECK(rejection("statement", {1, 0, most}) == "ask for 1 to 1000 entries");
  CHECK(rejection("statement", {7, 0, 1}) == "no such account: 7");
  CHECK(history(1).size() == 1);
  CHECK(history(9).empty());
  CHECK(account(1, "balance") == 100);
  CHECK(account(1, "held") == 60);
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
