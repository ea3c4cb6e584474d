// A server with the bank on it, whatever the product, and the measurements that are made on one.
#pragma once

#include <cstdint>
#include <functional>
#include <memory>

#include "bench/servers/transfers.h"

namespace bohm::bench {

// A server that keeps accounts, with ids from 0. Methods throw if it fails or is lost.
class Bank {
 public:
  virtual ~Bank() = default;

  // Gives every account its opening balance, whether or not it exists.
  virtual void open_accounts() = 0;

  // Keeps every lane busy until the time is up, and returns when all calls are answered.
  virtual void run(Transfers& transfers) = 0;

  // Makes one call, which must commit and return a number.
  virtual std::int64_t ask(std::string_view procedure, std::span<const std::int64_t> arguments) = 0;

  // Waits for a checkpoint of all that was answered before, and returns its size in bytes. bohm's
  // may be asked for from another thread, during a run.
  [[nodiscard]] virtual std::uint64_t checkpoint() = 0;

  // After the run, adds the figures that only this product has.
  virtual void add_figures(Report& /*report*/) {}

  // Returns once the server has answered a call that reads an account.
  virtual void read_one_account() = 0;

  [[nodiscard]] virtual Counters read_balances() = 0;
};

// One that can also take calls at a fixed rate.
class PacedBank : public Bank {
 public:
  // Makes the next calls on one connection, until `calls` were made in all. Another thread hands
  // their outcomes to `transfers`, which must last until `wait` has returned or thrown.
  virtual void send_up_to(std::uint64_t calls, Transfers& transfers) = 0;

  // Returns when all calls are answered.
  virtual void wait() = 0;
};

[[nodiscard]] std::unique_ptr<PacedBank> connect_to_bohm(const TransferOptions& options);
[[nodiscard]] std::unique_ptr<Bank> connect_to_peer(const TransferOptions& options);
[[nodiscard]] std::unique_ptr<Bank> connect_to_bank(const TransferOptions& options);

// Runs `make_calls` on the clock, and reports the calls and what they cost each process.
[[nodiscard]] Report time_calls(const TransferOptions& options, Transfers& transfers,
                                const std::function<void()>& make_calls);

[[nodiscard]] Report run_transfers(const TransferOptions& options);

// Statements or deposits, on a fresh server that runs indexed_bank/ or its twin.
[[nodiscard]] Report run_indexed(const TransferOptions& options);

// Changes nothing. Verifies that the balances are what a run of `options.calls` left, if none of
// those was rejected: the same options always give the same calls.
[[nodiscard]] Report run_audit(const TransferOptions& options);

}  // namespace bohm::bench
