#include "bench/servers/transfers.h"

#include <unistd.h>

#include <algorithm>
#include <cmath>
#include <future>

#include "bench/workloads/zipf.h"

namespace bohm::bench {
namespace {

// Enough that their accounts do not fit a cache, if there are that many.
std::vector<Transfer> draw_transfers(const TransferOptions& options) {
  std::vector<Transfer> drawn(std::clamp<std::size_t>(options.accounts, 100'000, 10'000'000));
  Zipf account(options.accounts, options.theta);
  Zipf amount(9, 0);
  for (Transfer& transfer : drawn) {
    std::array<std::int64_t, 2> ids{};
    account.draw_distinct(ids);
    transfer = {static_cast<std::int32_t>(ids[0]), static_cast<std::int32_t>(ids[1]),
                static_cast<std::int32_t>(1 + amount.draw())};
  }
  return drawn;
}

// How many cores a process has kept busy since this was made.
class CpuMeter {
 public:
  explicit CpuMeter(int pid) : pid_(pid), before_(thread_times(pid)) {}

  void report(const std::string& who, Report& report) {
    const Seconds elapsed = Clock::now() - start_;
    Seconds all{};
    Seconds busiest{};
    for (const auto& [thread, time] : thread_times(pid_)) {
      all += time - before_[thread];
      busiest = std::max(busiest, time - before_[thread]);
    }
    report.add(who + "_cores", all / elapsed);
    report.add(who + "_busiest_thread", busiest / elapsed);
  }

 private:
  int pid_;
  std::map<int, Seconds> before_;
  Clock::time_point start_ = Clock::now();
};

}  // namespace

void Latencies::add(Clock::duration latency) {
  const double ns = std::max(1.0, std::chrono::duration<double, std::nano>(latency).count());
  const auto bucket = static_cast<std::size_t>(std::log(ns) * buckets_for_factor_e);
  ++buckets_[std::min(bucket, buckets_.size() - 1)];
  ++count_;
  longest_ = std::max(longest_, latency);
}

double Latencies::quantile_us(double share) const {
  std::size_t bucket = 0;
  std::uint64_t seen = buckets_[0];
  while (static_cast<double>(seen) < share * static_cast<double>(count_)) {
    seen += buckets_[++bucket];
  }
  return std::exp((static_cast<double>(bucket) + 0.5) / buckets_for_factor_e) / 1000;
}

Transfers::Transfers(const TransferOptions& options)
    : drawn_(draw_transfers(options)),
      cycle_(0, drawn_.size()),
      lanes_(options.connections * options.in_flight),
      untimed_bits_(options.in_flight < 128 ? 0 : 15),
      duration_(options.duration),
      base_(options.accounts, opening_balance) {}

Report Transfers::finish() const {
  const Seconds elapsed = Clock::now() - start_;
  Report report;
  report.add("transactions_per_second", static_cast<double>(committed_) / elapsed.count());
  report.add("transactions", static_cast<double>(committed_));
  report.add("rejected", static_cast<double>(cycle_.taken() - committed_));
  report.add("p50_us", latencies_.quantile_us(0.5));
  report.add("p99_us", latencies_.quantile_us(0.99));
  report.add("max_us", std::chrono::duration<double, std::micro>(latencies_.longest()).count());
  return report;
}

bool Transfers::agrees_with(const Counters& balances) const {
  std::vector<std::int64_t> expected = base_;
  cycle_.for_each_taken(
      [&](std::size_t at, std::int64_t times) { move(drawn_[at], times, expected); });
  return std::ranges::equal(balances, expected, std::equal_to());
}

Report run_transfers(const TransferOptions& options) {
  const std::unique_ptr<Bank> bank =
      options.product == Product::bohm ? connect_to_bohm(options) : connect_to_peer(options);
  auto drawing = std::async(std::launch::async, [&] { return Transfers(options); });
  bank->open_accounts();
  Transfers transfers = drawing.get();

  CpuMeter client(getpid());
  std::optional<CpuMeter> server;
  if (options.server_pid != 0) server.emplace(options.server_pid);
  transfers.start_clock();
  bank->run(transfers);
  Report report = transfers.finish();
  client.report("client", report);
  if (server) {
    server->report("server", report);
    report.add("server_bytes_per_account", static_cast<double>(resident_bytes(options.server_pid)) /
                                               static_cast<double>(options.accounts));
  }

  bank->add_figures(report);
  report.verified = transfers.agrees_with(bank->read_balances());
  return report;
}

}  // namespace bohm::bench
