// examples/bank, through the C++ client. One thread serves all the connections that transfer.
#include <fmt/core.h>

#include <algorithm>
#include <atomic>
#include <future>

#include "bench/servers/transfers.h"
#include "client/client.h"

namespace bohm::bench {
namespace {

// Gives `take` the id and the balance of each account below `accounts`, from one snapshot. An
// earlier run may have opened more.
void dump_balances(client::Client& client, std::size_t accounts, auto take) {
  client.dump("accounts", [&](const client::Rows& piece) {
    const auto column = [&](std::string_view name) {
      return std::ranges::find(piece.columns, name) - piece.columns.begin();
    };
    const std::size_t id_column = column("id");
    const std::size_t balance_column = column("balance");
    for (const client::List& row : piece.rows) {
      const auto id = static_cast<std::size_t>(row.at(id_column).as_int64());
      if (id < accounts) take(id, row.at(balance_column).as_int64());
    }
  });
}

// Dumps the accounts again and again, on a connection and a thread of its own.
class Auditor {
 public:
  struct Dumps {
    std::size_t count = 0;
    Clock::duration shortest = Clock::duration::max();
  };

  explicit Auditor(const TransferOptions& options)
      : dumps_(std::async(std::launch::async, [this, options] { return audit(options); })) {}
  ~Auditor() { stopping_ = true; }

  // Waits for the dump that is under way. Throws if any did not hold exactly all the money.
  [[nodiscard]] Dumps stop() {
    stopping_ = true;
    return dumps_.get();
  }

 private:
  [[nodiscard]] Dumps audit(const TransferOptions& options) const {
    client::Client client(options.server);
    const auto opened = static_cast<std::int64_t>(options.accounts) * Transfers::opening_balance;
    Dumps dumps;
    do {
      const Clock::time_point start = Clock::now();
      std::int64_t money = 0;
      dump_balances(client, options.accounts,
                    [&](std::size_t, std::int64_t balance) { money += balance; });
      if (money != opened) {
        throw std::runtime_error(
            fmt::format("a dump holds {} in all, and the bank has {}", money, opened));
      }
      dumps = {dumps.count + 1, std::min(dumps.shortest, Clock::now() - start)};
    } while (!stopping_);
    return dumps;
  }

  std::atomic<bool> stopping_ = false;
  std::future<Dumps> dumps_;  // Its destructor waits for the thread.
};

class BohmBank final : public Bank {
 public:
  explicit BohmBank(const TransferOptions& options)
      : options_(options), call_options_{.unordered = options.unordered} {
    const client::Options shared{.loop = client::make_loop()};
    clients_.reserve(options.connections);
    while (clients_.size() < options.connections) clients_.emplace_back(options.server, shared);
  }

  void open_accounts() override {
    for (std::size_t id = 0; id < options_.accounts; ++id) {
      const client::Map row{{"id", id}, {"balance", Transfers::opening_balance}};
      clients_[0].call_async("put", {"accounts", row}, [](client::Outcome&& outcome) {
        if (!outcome.committed()) fail("opening an account", outcome);
      });
    }
    clients_[0].wait();
    earlier_misses_ = misses().value_or(0);
  }

  void run(Transfers& transfers) override {
    transfers_ = &transfers;
    if (options_.beside_dumps) auditor_.emplace(options_);

    // The lanes start from a callback, so that only the loop's thread touches `transfers`.
    clients_[0].call_async("get", {"accounts", 0}, [this](client::Outcome&&) {
      for (std::uint32_t lane = 0; lane < options_.connections * options_.in_flight; ++lane) {
        send(static_cast<std::uint32_t>(lane / options_.in_flight), lane);
      }
    });

    // Every connection must be quiet before an error may end the run and take `transfers` away.
    std::exception_ptr error;
    for (client::Client& client : clients_) {
      try {
        client.wait();
      } catch (...) {
        if (!error) error = std::current_exception();
      }
    }
    if (error) std::rethrow_exception(error);
  }

  void add_figures(Report& report) override {
    if (auditor_) {
      const Auditor::Dumps dumps = auditor_->stop();
      report.add("dumps", static_cast<double>(dumps.count));
      report.add("shortest_dump_us",
                 std::chrono::duration<double, std::micro>(dumps.shortest).count());
    }
    if (const auto now = misses())
      report.add("misses", static_cast<double>(*now - earlier_misses_));
  }

  Counters read_balances() override {
    Counters balances(options_.accounts);
    dump_balances(clients_[0], balances.size(),
                  [&](std::size_t id, std::int64_t balance) { balances[id] = balance; });
    return balances;
  }

 private:
  [[noreturn]] static void fail(std::string_view what, const client::Outcome& outcome) {
    throw std::runtime_error(
        fmt::format("{} ended as {}: {}", what, name(outcome.status), outcome.reason));
  }

  // Nothing if the server's `transfer` declares its keys.
  [[nodiscard]] std::optional<std::uint64_t> misses() {
    const client::ServerStatus status = clients_[0].status();
    for (const client::ServerStatus::Trials& trials : status.trials) {
      if (trials.procedure == "transfer") return trials.misses;
    }
    return std::nullopt;
  }

  void send(std::uint32_t connection, std::uint32_t lane) {
    const Transfer* const transfer = failed_ ? nullptr : transfers_->begin(lane);
    if (transfer == nullptr) return;
    clients_[connection].call_async(
        "transfer", {transfer->from, transfer->to, transfer->amount},
        [this, connection, lane](client::Outcome&& outcome) {
          if (!outcome.committed() && outcome.status != client::Status::rejected) {
            failed_ = true;
            fail("a transfer", outcome);
          }
          transfers_->end(lane, outcome.committed());
          send(connection, lane);
        },
        call_options_);
  }

  TransferOptions options_;
  client::CallOptions call_options_;
  std::optional<Auditor> auditor_;
  Transfers* transfers_ = nullptr;
  bool failed_ = false;
  std::uint64_t earlier_misses_ = 0;
  std::vector<client::Client> clients_;
};

}  // namespace

std::unique_ptr<Bank> connect_to_bohm(const TransferOptions& options) {
  return std::make_unique<BohmBank>(options);
}

}  // namespace bohm::bench
