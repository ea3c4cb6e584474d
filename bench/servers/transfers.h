// The transfer benchmark, whatever the server: which calls to make, how long they took, and what
// every balance must be afterwards.
#pragma once

#include <array>
#include <cstdint>
#include <span>
#include <string>
#include <string_view>
#include <vector>

#include "bench/machine.h"
#include "bench/report.h"
#include "bench/workloads/workload.h"

namespace bohm::bench {

enum class Product { bohm, redis, tarantool };

// When the server is asked for a checkpoint, which is once at most. One `during` the calls begins
// when their time is up, and they go on until it ends.
enum class CheckpointTime { never, before, during, after };

// The procedure that a run calls. A statement takes a Transfer's `from` as its account, and a
// deposit takes `to` as its amount too.
enum class Errand { statement, deposit, transfer };

[[nodiscard]] constexpr std::string_view procedure_of(Errand errand) {
  constexpr std::array<std::string_view, 3> names{"statement", "deposit", "transfer"};
  return names[static_cast<std::size_t>(errand)];
}
[[nodiscard]] constexpr std::size_t arity_of(Errand errand) {
  return static_cast<std::size_t>(errand) + 1;
}

struct TransferOptions {
  Product product = Product::bohm;
  Errand errand = Errand::transfer;
  std::string server;
  int server_pid = 0;  // To report the server's CPU time and memory, or zero.
  std::size_t accounts = 1'000'000;
  double theta = 0;
  std::size_t connections = 4;
  std::size_t in_flight = 2000;  // On each connection.
  Seconds duration{};
  std::uint64_t calls = 0;  // Takes the place of `duration`, unless it is zero.
  CheckpointTime checkpoint = CheckpointTime::never;

  // For bohm alone.
  bool unordered = false;
  bool beside_dumps = false;  // Another connection dumps the accounts again and again.
  bool ids = false;
  double rate = 0;  // Calls a second, whether or not they are answered. Zero for a closed loop.
};

struct Transfer {
  std::int32_t from;
  std::int32_t to;
  std::int32_t amount;
};

// How long calls took, to within 1%.
class Latencies {
 public:
  void add(Clock::duration latency);

  // `share` of the calls took no longer than this.
  [[nodiscard]] double quantile_us(double share) const;

  [[nodiscard]] bool empty() const { return count_ == 0; }

  // Exact.
  [[nodiscard]] Clock::duration longest() const { return longest_; }

 private:
  static constexpr double buckets_for_factor_e = 100;
  std::array<std::uint64_t, 3000> buckets_{};  // By the logarithm of nanoseconds.
  std::uint64_t count_ = 0;
  Clock::duration longest_{};
};

// Ids that look like random UUIDs. Each object has its own, so that runs on one server do not meet.
class CallIds {
 public:
  CallIds();

  // Always the same for a number, and never that of another. It lasts until the next is asked for.
  [[nodiscard]] std::string_view of(std::uint64_t number);

 private:
  std::uint64_t seed_;
  std::array<char, 36> text_{};
};

// The calls of one run, numbered from 0, in a closed loop or an open one.
//
// Closed: each lane has one call in flight, and makes the next when that is answered. Connection c
//         has the lanes from c * in_flight on. For one thread at a time.
// Open:   calls are due at a fixed rate, and a latency counts from then, so a stall counts against
//         every call that it holds up. One thread may begin calls while another ends them.
class Transfers {
 public:
  static constexpr std::int64_t opening_balance = 1'000'000'000;

  explicit Transfers(const TransferOptions& options);

  void start_clock(Clock::time_point now) { start_ = now; }

  [[nodiscard]] std::uint64_t begun() const { return cycle_.taken(); }
  [[nodiscard]] const Transfer& numbered(std::uint64_t number) const {
    return drawn_[number % drawn_.size()];
  }

  // How many calls the run has, less those during a checkpoint. No limit for a timed closed loop.
  [[nodiscard]] std::uint64_t planned() const { return planned_; }

  // The lane's next call, or null once the time is up.
  [[nodiscard]] const Transfer* begin(std::size_t lane) {
    if (time_is_up_ || begun() == planned_) return nullptr;
    lanes_[lane].transfer = &drawn_[cycle_.take()];
    if (is_timed(lane)) lanes_[lane].sent = Clock::now();
    return lanes_[lane].transfer;
  }

  // A rejected call has no result.
  void end(std::size_t lane, std::optional<std::int64_t> result) {
    count(*lanes_[lane].transfer, result.has_value());
    results_ += result.value_or(0);
    if (!is_timed(lane)) return;
    const Clock::time_point now = Clock::now();
    latencies_.add(now - lanes_[lane].sent);
    if (now - start_ >= duration_) time_is_up_ = true;
  }

  // The open loop.
  [[nodiscard]] Clock::time_point due(std::uint64_t number) const;
  [[nodiscard]] std::uint64_t due_by(Clock::time_point time) const;  // How many are.
  [[nodiscard]] const Transfer& begin_next() { return drawn_[cycle_.take()]; }
  void end_numbered(std::uint64_t number, bool committed, Clock::time_point now);

  // Once every call is answered. The report is not yet verified.
  [[nodiscard]] Report finish() const;
  [[nodiscard]] bool agrees_with(const Counters& balances) const;
  [[nodiscard]] bool all_committed() const { return committed_ == begun(); }
  [[nodiscard]] std::uint64_t results() const { return results_; }  // Their sum, in a closed loop.

  // Calls visit(transfer, times).
  void for_each_begun(auto visit) const {
    cycle_.for_each_taken([&](std::size_t at, std::int64_t times) { visit(drawn_[at], times); });
  }

 private:
  struct Lane {
    const Transfer* transfer = nullptr;
    Clock::time_point sent;
  };

  // The client shares its cores with the server, and reading the clock twice costs a good part of
  // a pipelined call. So of many lanes only some are timed.
  [[nodiscard]] bool is_timed(std::size_t lane) const { return (lane & untimed_bits_) == 0; }

  void count(const Transfer& transfer, bool committed) {
    if (committed) {
      ++committed_;
    } else {
      move(transfer, -1, base_);
    }
  }

  static void move(const Transfer& transfer, std::int64_t times, std::span<std::int64_t> balances) {
    balances[transfer.from] -= times * transfer.amount;
    balances[transfer.to] += times * transfer.amount;
  }

  std::vector<Transfer> drawn_;
  Cycle cycle_;
  std::vector<Lane> lanes_;
  std::size_t untimed_bits_;
  Seconds duration_;
  double rate_;
  std::uint64_t planned_;
  Clock::time_point start_;
  bool time_is_up_ = false;
  std::uint64_t committed_ = 0;
  std::uint64_t results_ = 0;
  Latencies latencies_;
  Latencies checkpoint_latencies_;  // Of the calls past the planned ones.

  // The opening balances less the rejected calls. Adding every call made gives the final ones, so a
  // committed call costs no cache miss here.
  std::vector<std::int64_t> base_;
};

}  // namespace bohm::bench
