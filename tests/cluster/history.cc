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

void demand(bool holds, const Call& call, std::string_view otherwise) {
  if (!holds) throw std::domain_error(fmt::format("{}: {}", otherwise, describe(call)));
}

// The journal says what became of each write, so an `unknown` one needs no search.
std::vector<Call> serial_order(std::vector<Call> calls, const std::vector<client::List>& journal) {
  std::map<std::int64_t, std::uint64_t> written;
  for (const client::List& row : journal) {
    demand(row[2].as_int64() == 1, {.number = row[0].as_int64()}, "took effect again");
    written[row[0].as_int64()] = row[1].as_int64();
  }
  for (Call& call : calls) {
    const auto entry = written.extract(call.number);
    const std::uint64_t ts = entry ? entry.mapped() : 0;
    if (call.outcome.status == Status::unknown) {
      call.outcome.ts = ts;
    } else {
      demand(call.outcome.status != Status::failed, call, "failed");
      demand(ts == (call.number != 0 && call.outcome.committed() ? call.outcome.ts : 0), call,
             "not so in the journal");
    }
  }
  for (const auto& entry : written) demand(false, {.number = entry.first}, "never sent");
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
  std::uint64_t last_write = 0;
  for (const Call& call : order) {
    demand(call.number == 0 || std::exchange(last_write, call.outcome.ts) != call.outcome.ts, call,
           "shares its ts");
    const client::Value result = model.run(call);
    demand(result.is_null() == (call.outcome.status == Status::rejected), call, "wrong status");
    demand(!call.outcome.committed() || result == call.outcome.result, call, "wrong result");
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
    if (event == call.ended) {
      answered = std::max(answered, call.outcome.ts);
    } else {
      demand(call.outcome.ts >= answered + (call.procedure == "look" ? 0 : 1), call,
             "against real time");
    }
  }
}

void check_own_order(const std::vector<Call>& calls) {
  std::map<int, std::uint64_t> last;
  for (const Call& call : calls) {
    if (call.session == 0) continue;
    demand(was_run(call), call, "not run, in spite of its id");
    demand(call.outcome.ts > std::exchange(last[call.session], call.outcome.ts), call,
           "out of its client's order");
  }
}

}  // namespace

std::string fault_in(Evidence evidence) {
  try {
    check_own_order(evidence.calls);
    const std::vector<Call> order = serial_order(std::move(evidence.calls), evidence.journal);
    if (check_results(order) != evidence.last_look) return "wrong rows at the end";
    check_real_time(order);
    return "";
  } catch (const std::domain_error& fault) {
    return fault.what();
  }
}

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
  client::Client client = servers_.connect();
  Evidence evidence{{}, rows_of(client, "journal"), number_from(client.call("look"))};
  int session = 0;
  for (const Caller& caller : callers_) {
    ++session;
    for (const Call& call : caller.calls) {
      evidence.calls.emplace_back(call).session =
          caller.habit == Habit::writes_with_ids ? session : 0;
    }
  }
  REQUIRE(fault_in(std::move(evidence)) == "");
  servers_.check_same_rows();
}

}  // namespace bohm::test
