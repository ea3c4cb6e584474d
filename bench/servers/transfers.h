// The transfer benchmark, whatever the server: which calls to make, how long they took, and what
// every balance must be afterwards.
#pragma once

#include <array>
#include <cstdint>
#include <memory>
#include <optional>
#include <string>
#include <vector>

#include "bench/machine.h"
#include "bench/report.h"
#include "bench/workloads/workload.h"

namespace bohm::bench {

enum class Product { bohm, redis, tarantool };

struct TransferOptions {
  Product product = Product::bohm;
  std::string server;
  int server_pid = 0;  // To report the server's CPU time and memory, or zero.
  std::size_t accounts = 1'000'000;
  double theta = 0;
  std::size_t connections = 4;
  std::size_t in_flight = 2000;  // On each connection.
  Seconds duration{};

  // For bohm alone.
  bool unordered = false;
  bool beside_dumps = false;  // Another connection dumps the accounts again and again.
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

  // Exact.
  [[nodiscard]] Clock::duration longest() const { return longest_; }

 private:
  static constexpr double buckets_for_factor_e = 100;
  std::array<std::uint64_t, 3000> buckets_{};  // By the logarithm of nanoseconds.
  std::uint64_t count_ = 0;
  Clock::duration longest_{};
};

// A closed loop: each lane has one call in flight, and makes the next when that is answered.
// Connection c has the lanes from c * in_flight on. For one thread at a time.
class Transfers {
 public:
  static constexpr std::int64_t opening_balance = 1'000'000'000;

  explicit Transfers(const TransferOptions& options);

  void start_clock() { start_ = Clock::now(); }

  // The lane's next call, or null once the time is up.
  [[nodiscard]] const Transfer* begin(std::size_t lane) {
    if (time_is_up_) return nullptr;
    lanes_[lane].transfer = &drawn_[cycle_.take()];
    if (is_timed(lane)) lanes_[lane].sent = Clock::now();
    return lanes_[lane].transfer;
  }

  void end(std::size_t lane, bool committed) {
    if (committed) {
      ++committed_;
    } else {
      move(*lanes_[lane].transfer, -1, base_);
    }
    if (!is_timed(lane)) return;
    const Clock::time_point now = Clock::now();
    latencies_.add(now - lanes_[lane].sent);
    if (now - start_ >= duration_) time_is_up_ = true;
  }

  // Once every call is answered. The report is not yet verified.
  [[nodiscard]] Report finish() const;
  [[nodiscard]] bool agrees_with(const Counters& balances) const;

 private:
  struct Lane {
    const Transfer* transfer = nullptr;
    Clock::time_point sent;
  };

  // The client shares its cores with the server, and reading the clock twice costs a good part of
  // a pipelined call. So of many lanes only some are timed.
  [[nodiscard]] bool is_timed(std::size_t lane) const { return (lane & untimed_bits_) == 0; }

  static void move(const Transfer& transfer, std::int64_t times, std::span<std::int64_t> balances) {
    balances[transfer.from] -= times * transfer.amount;
    balances[transfer.to] += times * transfer.amount;
  }

  std::vector<Transfer> drawn_;
  Cycle cycle_;
  std::vector<Lane> lanes_;
  std::size_t untimed_bits_;
  Seconds duration_;
  Clock::time_point start_;
  bool time_is_up_ = false;
  std::uint64_t committed_ = 0;
  Latencies latencies_;

  // The opening balances less the rejected calls. Adding every call made gives the final ones, so a
  // committed call costs no cache miss here.
  std::vector<std::int64_t> base_;
};

// A server that keeps accounts, with ids from 0. Methods throw if it fails or is lost.
class Bank {
 public:
  virtual ~Bank() = default;

  // Gives every account its opening balance, whether or not it exists.
  virtual void open_accounts() = 0;

  // Keeps every lane busy until the time is up, and returns when all calls are answered.
  virtual void run(Transfers& transfers) = 0;

  // After the run, adds the figures that only this product has.
  virtual void add_figures(Report& /*report*/) {}

  [[nodiscard]] virtual Counters read_balances() = 0;
};

[[nodiscard]] std::unique_ptr<Bank> connect_to_bohm(const TransferOptions& options);
[[nodiscard]] std::unique_ptr<Bank> connect_to_peer(const TransferOptions& options);

[[nodiscard]] Report run_transfers(const TransferOptions& options);

}  // namespace bohm::bench
