#include "bench/servers/bank.h"

#include <unistd.h>

#include <algorithm>
#include <future>
#include <limits>
#include <optional>
#include <thread>
#include <tuple>

namespace bohm::bench {
namespace {

// Calls that fall due within one tick leave together, since a wake-up costs more than a call.
constexpr std::chrono::microseconds pacing_tick{250};
constexpr std::uint64_t max_calls_in_a_burst = 1000;

constexpr std::chrono::milliseconds memory_sampling_period{10};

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

struct CheckpointCost {
  std::uint64_t bytes = 0;
  Seconds time{};
  std::size_t resident_before = 0;  // Zero if the server's process is not known.
  std::size_t resident_most = 0;

  void report(Report& report) const {
    report.add("checkpoint_bytes", static_cast<double>(bytes));
    report.add("checkpoint_seconds", time.count());
    if (resident_before == 0) return;
    report.add("checkpoint_resident_before", static_cast<double>(resident_before));
    report.add("checkpoint_resident_extra", static_cast<double>(resident_most - resident_before));
  }
};

CheckpointCost take_checkpoint(Bank& bank, int server_pid) {
  const auto resident = [&] { return server_pid == 0 ? 0 : resident_bytes(server_pid); };
  const std::size_t before = resident();
  const Clock::time_point start = Clock::now();
  auto bytes = std::async(std::launch::async, [&] { return bank.checkpoint(); });
  std::size_t most = before;
  while (bytes.wait_for(memory_sampling_period) != std::future_status::ready) {
    most = std::max(most, resident());
  }
  return {bytes.get(), Clock::now() - start, before, std::max(most, resident())};
}

// Waits for the next call to be due, and then makes all that are, up to `limit` calls in all.
void send_next_due(PacedBank& bank, Transfers& transfers, std::uint64_t limit) {
  const std::uint64_t next = transfers.begun();
  std::this_thread::sleep_until(transfers.due(next) + pacing_tick);
  const std::uint64_t due = std::clamp(transfers.due_by(Clock::now()), next + 1, limit);
  while (transfers.begun() < due) {
    bank.send_up_to(std::min(due, transfers.begun() + max_calls_in_a_burst), transfers);
  }
}

// Returns the cost of the checkpoint, if there is to be one during the calls.
std::optional<CheckpointCost> run_paced(PacedBank& bank, Transfers& transfers,
                                        const TransferOptions& options) {
  std::optional<CheckpointCost> cost;
  try {
    while (transfers.begun() < transfers.planned()) {
      send_next_due(bank, transfers, transfers.planned());
    }
    if (options.checkpoint == CheckpointTime::during) {
      auto taken =
          std::async(std::launch::async, [&] { return take_checkpoint(bank, options.server_pid); });
      for (bool ended = false; !ended;) {
        ended = taken.wait_for(Seconds(0)) == std::future_status::ready;
        send_next_due(bank, transfers, std::numeric_limits<std::uint64_t>::max());
      }
      cost = taken.get();
    }
  } catch (...) {
    bank.wait();  // Calls in flight still use `transfers`. If one failed, that is the cause.
    throw;
  }
  bank.wait();
  return cost;
}

}  // namespace

std::unique_ptr<Bank> connect_to_bank(const TransferOptions& options) {
  if (options.product == Product::bohm) return connect_to_bohm(options);
  return connect_to_peer(options);
}

Report time_calls(const TransferOptions& options, Transfers& transfers,
                  const std::function<void()>& make_calls) {
  CpuMeter client(getpid());
  std::optional<CpuMeter> server;
  if (options.server_pid != 0) server.emplace(options.server_pid);
  transfers.start_clock(Clock::now());
  make_calls();
  Report report = transfers.finish();
  client.report("client", report);
  if (server) {
    server->report("server", report);
    report.add("server_bytes_per_account", static_cast<double>(resident_bytes(options.server_pid)) /
                                               static_cast<double>(options.accounts));
  }
  return report;
}

Report run_transfers(const TransferOptions& options) {
  const std::unique_ptr<Bank> bank = connect_to_bank(options);
  auto drawing = std::async(std::launch::async, [&] { return Transfers(options); });
  bank->open_accounts();
  Transfers transfers = drawing.get();
  std::optional<CheckpointCost> checkpoint;
  if (options.checkpoint == CheckpointTime::before) {
    checkpoint = take_checkpoint(*bank, options.server_pid);
  }

  Report report = time_calls(options, transfers, [&] {
    if (options.rate == 0) {
      bank->run(transfers);
    } else if (const auto cost = run_paced(dynamic_cast<PacedBank&>(*bank), transfers, options)) {
      checkpoint = cost;
    }
  });

  bank->add_figures(report);
  if (options.checkpoint == CheckpointTime::after) {
    checkpoint = take_checkpoint(*bank, options.server_pid);
  }
  if (checkpoint) checkpoint->report(report);
  report.verified = transfers.agrees_with(bank->read_balances());
  return report;
}

Report run_audit(const TransferOptions& options) {
  const std::unique_ptr<Bank> bank = connect_to_bank(options);
  bank->read_one_account();
  Report report;
  if (options.server_pid != 0) {
    report.add("server_age_seconds", process_age(options.server_pid).count());
  }

  Transfers transfers(options);
  while (transfers.begun() < options.calls) std::ignore = transfers.begin_next();
  report.add("transactions", static_cast<double>(options.calls));
  report.verified = transfers.agrees_with(bank->read_balances());
  return report;
}

}  // namespace bohm::bench
