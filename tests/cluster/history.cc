#include "tests/cluster/history.h"

#include <doctest/doctest.h>
#include <fmt/core.h>

#include <algorithm>
#include <array>
#include <map>
#include <random>

namespace bohm::test {
namespace {

using namespace std::chrono_literals;
using Call = History::Call;
using client::Status;

constexpr std::int64_t cell_count = 8;

// What app.lua does, one call at a time.
class Model {
 public:
  // Null for a call that is rejected.
  client::Value run(const Call& call) {
    if (call.number == 0) return look();
    const std::int64_t to = call.procedure == "chase" ? cells_[call.from] % cell_count : call.to;
    const std::int64_t value = (31 * cells_[call.from] + 17 * cells_[to] + call.number) % prime;
    if (value % 10 == 0) return {};
    return cells_[to] = value;
  }

  [[nodiscard]] std::int64_t look() const {
    std::int64_t digest = 0;
    for (const std::int64_t value : cells_) digest = (31 * digest + value) % prime;
    return digest;
  }

 private:
  static constexpr std::int64_t prime = 1000003;
  std::array<std::int64_t, cell_count> cells_{};
};

bool was_run(const Call& call) {
  return call.outcome.committed() || call.outcome.status == Status::rejected;
}

std::string describe(const Call& call) {
  return fmt::format("{} {}, events {} to {}: {} at ts {} {}", call.procedure, call.number,
                     call.began, call.ended, name(call.outcome.status), call.outcome.ts,
                     call.outcome.reason);
}

// The journal says what became of each write, so an `unknown` one needs no search.
std::vector<Call> serial_order(std::vector<Call> calls, const std::vector<client::List>& journal) {
  std::map<std::int64_t, std::uint64_t> written;
  for (const client::List& row : journal) {
    REQUIRE_MESSAGE(row[2].as_int64() == 1, "call ", row[0].as_int64(), " took effect again");
    written[row[0].as_int64()] = row[1].as_int64();
  }
  for (Call& call : calls) {
    INFO(describe(call));
    const auto entry = written.extract(call.number);
    const std::uint64_t ts = entry ? entry.mapped() : 0;
    if (call.outcome.status == Status::unknown) {
      call.outcome.ts = ts;
    } else {
      REQUIRE(call.outcome.status != Status::failed);
      REQUIRE(ts == (call.number != 0 && call.outcome.committed() ? call.outcome.ts : 0));
    }
  }
  REQUIRE(written.empty());
  std::erase_if(calls, [](const Call& call) { return !was_run(call) && call.outcome.ts == 0; });

  // A snapshot has the ts of the last transaction that it sees.
  std::sort(calls.begin(), calls.end(), [](const Call& one, const Call& other) {
    return std::pair(one.outcome.ts, one.number == 0) <
           std::pair(other.outcome.ts, other.number == 0);
  });
  return calls;
}

// Returns what a look at the end must see.
std::int64_t check_results(const std::vector<Call>& order) {
  Model model;
  for (const Call& call : order) {
    INFO(describe(call));
    const client::Value result = model.run(call);
    REQUIRE(result.is_null() == (call.outcome.status == Status::rejected));
    if (call.outcome.committed()) REQUIRE(result.as_int64() == call.outcome.result.as_int64());
  }
  return model.look();
}

// No call comes before one that had been answered when it began.
void check_real_time(const std::vector<Call>& order) {
  std::map<std::uint64_t, const Call*> events;
  for (const Call& call : order) {
    if (!call.is_stale) events[call.began] = &call;
    if (was_run(call)) events[call.ended] = &call;
  }
  std::uint64_t answered = 0;
  for (const auto& [event, each] : events) {
    const Call& call = *each;
    INFO(describe(call));
    if (event == call.ended) {
      answered = std::max(answered, call.outcome.ts);
    } else {
      REQUIRE(call.outcome.ts >= answered + (call.procedure == "look" ? 0 : 1));
    }
  }
}

void check_own_order(const std::deque<Call>& calls) {
  std::uint64_t last = 0;
  for (const Call& call : calls) {
    INFO(describe(call));
    REQUIRE(was_run(call));
    REQUIRE(call.outcome.ts > std::exchange(last, call.outcome.ts));
  }
}

}  // namespace

History::History(const Servers& servers, std::uint64_t seed) : servers_(servers) {
  for (const Habit habit : {Habit::writes_with_ids, Habit::writes_with_ids, Habit::writes_without,
                            Habit::reads, Habit::reads, Habit::reads_stale}) {
    client::Options options = servers.patient();
    options.stale = habit == Habit::reads_stale;

    // Some stay with a leader that hangs, to hear what it says when it wakes.
    if (callers_.size() % 2 == 0) options.silence_timeout = 1s;
    Caller& caller = callers_.emplace_back();
    caller.habit = habit;
    caller.client.emplace(servers.addresses(), options);
  }
  std::mt19937_64 seeds(seed);
  for (Caller& caller : callers_) {
    caller.thread = std::thread([this, &caller, own = seeds()] { run(caller, own); });
  }
}

History::~History() {
  finishing_ = true;
  for (Caller& caller : callers_) caller.client->close();
  finish();
}

void History::run(Caller& caller, std::uint64_t seed) {
  std::mt19937_64 random(seed);
  const auto below = [&](std::int64_t bound) {
    return static_cast<std::int64_t>(random() % bound);
  };
  const bool has_ids = caller.habit == Habit::writes_with_ids;
  const bool writes = has_ids || caller.habit == Habit::writes_without;
  while (!finishing_) {
    for (std::int64_t burst = writes ? 1 + below(6) : 1; burst > 0; --burst) {
      Call& call = caller.calls.emplace_back();
      call.began = ++events_;
      call.is_stale = caller.habit == Habit::reads_stale;
      client::List arguments;
      if (writes) {
        call.procedure = below(4) == 0 ? "chase" : "mix";
        call.number = static_cast<std::int64_t>(call.began);
        call.from = below(cell_count);
        call.to = below(cell_count);
        arguments = {call.number, call.from};
        if (call.procedure == "mix") arguments.emplace_back(call.to);
      } else {
        call.procedure = call.is_stale || below(4) != 0 ? "look" : "look_in_turn";
      }
      const auto record = [this, &caller, &call](client::Outcome&& outcome) {
        call.ended = ++events_;
        call.outcome = std::move(outcome);
        if (call.outcome.committed()) ++caller.committed;
      };
      caller.client->call_async(call.procedure, arguments, record,
                                {.id = has_ids ? std::to_string(call.number) : ""});
    }
    caller.client->wait();
    std::this_thread::sleep_for(std::chrono::milliseconds(below(40)));
  }
}

void History::finish() {
  finishing_ = true;
  for (Caller& caller : callers_) {
    if (caller.thread.joinable()) caller.thread.join();
  }
}

void History::await_progress() const {
  std::map<const Caller*, std::uint64_t> before;
  for (const Caller& caller : callers_) before[&caller] = caller.committed;
  for (const Caller& caller : callers_) {
    CAPTURE(caller.habit);
    REQUIRE(in_time([&] { return caller.committed > before[&caller] + 6; }));
  }
}

void History::check() {
  finish();
  std::vector<Call> calls;
  for (const Caller& caller : callers_) {
    if (caller.habit == Habit::writes_with_ids) check_own_order(caller.calls);
    calls.insert(calls.end(), caller.calls.begin(), caller.calls.end());
  }
  client::Client client = servers_.connect();
  const std::vector<Call> order = serial_order(std::move(calls), rows_of(client, "journal"));
  CHECK(check_results(order) == number_from(client.call("look")));
  check_real_time(order);
  servers_.check_same_rows();
}

}  // namespace bohm::test
