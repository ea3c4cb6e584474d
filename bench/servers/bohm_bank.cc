// examples/bank, through the C++ client. One thread serves all the connections that transfer.
#include <fmt/core.h>

#include <algorithm>
#include <atomic>
#include <future>
#include <tuple>

#include "bench/servers/bank.h"
#include "client/client.h"
#include "client/environment.h"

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
    client::Client client(options.server, client::options_from_environment());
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

class BohmBank final : public PacedBank {
 public:
  explicit BohmBank(const TransferOptions& options)
      : options_(options), call_options_{.unordered = options.unordered} {
    client::Options shared = client::options_from_environment();
    shared.loop = client::make_loop();

    // A lost connection must end a measurement, not hide in it, unless a list asks for failover.
    if (options.server.find(',') == std::string::npos) shared.reconnect_timeout = {};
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
    earlier_ = clients_[0].status();
  }

  void run(Transfers& transfers) override {
    start(transfers);

    // The lanes start from a callback, so that only the loop's thread touches `transfers`.
    clients_[0].call_async("get", {"accounts", 0}, [this](client::Outcome&&) {
      for (std::uint32_t lane = 0; lane < options_.connections * options_.in_flight; ++lane) {
        send(static_cast<std::uint32_t>(lane / options_.in_flight), lane);
      }
    });
    wait();
  }

  void send_up_to(std::uint64_t calls, Transfers& transfers) override {
    if (transfers_ == nullptr) start(transfers);
    if (failed_) throw std::runtime_error("a transfer failed");
    client::Client& client = clients_[bursts_++ % clients_.size()];
    for (std::uint64_t number = transfers.begun(); number < calls; ++number) {
      call(client, transfers.begin_next(), number, [this, number](client::Outcome&& outcome) {
        transfers_->end_numbered(number, is_committed(outcome), Clock::now());
      });
    }
  }

  // Every connection must be quiet before an error may end the run and take the transfers away.
  void wait() override {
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

  std::int64_t ask(std::string_view procedure, std::span<const std::int64_t> arguments) override {
    const client::List values(arguments.begin(), arguments.end());
    const client::Outcome outcome = clients_[0].call(procedure, values);
    if (!outcome.committed()) fail(procedure, outcome);
    return outcome.result.as_int64();
  }

  std::uint64_t checkpoint() override {
    return client::Client(options_.server, client::options_from_environment()).checkpoint().bytes;
  }

  void add_figures(Report& report) override {
    if (auditor_) {
      const Auditor::Dumps dumps = auditor_->stop();
      report.add("dumps", static_cast<double>(dumps.count));
      report.add("shortest_dump_us",
                 std::chrono::duration<double, std::micro>(dumps.shortest).count());
    }
    const client::ServerStatus status = clients_[0].status();
    if (const auto now = misses(status)) {
      report.add("misses", static_cast<double>(*now - misses(earlier_).value_or(0)));
    }
    if (!status.storage || !earlier_.storage) return;
    const auto& [now, before] =
        std::tie(status.storage->sync_seconds, earlier_.storage->sync_seconds);
    if (now.count() != before.count()) {
      const auto syncs = static_cast<double>(now.count() - before.count());
      const double seconds = now.sum - before.sum;
      report.add("syncs", syncs);
      report.add("mean_sync_us", 1e6 * seconds / syncs);
    }
  }

  void read_one_account() override {
    const client::Outcome outcome = clients_[0].call("get", {"accounts", 0});
    if (!outcome.committed()) fail("reading an account", outcome);
  }

  Counters read_balances() override {
    if (options_.ids) repeat_first_call();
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
  [[nodiscard]] static std::optional<std::uint64_t> misses(const client::ServerStatus& status) {
    for (const client::ServerStatus::Trials& trials : status.trials) {
      if (trials.procedure == "transfer") return trials.misses;
    }
    return std::nullopt;
  }

  void start(Transfers& transfers) {
    transfers_ = &transfers;
    if (options_.beside_dumps) auditor_.emplace(options_);
  }

  void call(client::Client& client, const Transfer& transfer, std::uint64_t number,
            client::Callback&& callback) {
    if (options_.ids) call_options_.id = ids_.of(number);
    const std::array<client::Value, 3> arguments{transfer.from, transfer.to, transfer.amount};
    client.call_async(procedure_of(options_.errand),
                      std::span(arguments).first(arity_of(options_.errand)), std::move(callback),
                      call_options_);
  }

  // Otherwise it was rejected. Any other outcome ends the run.
  [[nodiscard]] bool is_committed(const client::Outcome& outcome) {
    if (outcome.committed() || outcome.status == client::Status::rejected) {
      return outcome.committed();
    }
    failed_ = true;
    fail(procedure_of(options_.errand), outcome);
  }

  // A server that had not kept its id would run it again, and the balances would be wrong.
  void repeat_first_call() {
    call(clients_[0], transfers_->numbered(0), 0,
         [this](client::Outcome&& outcome) { std::ignore = is_committed(outcome); });
    clients_[0].wait();
  }

  void send(std::uint32_t connection, std::uint32_t lane) {
    const Transfer* const transfer = failed_ ? nullptr : transfers_->begin(lane);
    if (transfer == nullptr) return;
    call(clients_[connection], *transfer, transfers_->begun() - 1,
         [this, connection, lane](client::Outcome&& outcome) {
           transfers_->end(lane, is_committed(outcome) ? std::optional(outcome.result.as_int64())
                                                       : std::nullopt);
           send(connection, lane);
         });
  }

  TransferOptions options_;
  client::CallOptions call_options_;
  std::optional<Auditor> auditor_;
  Transfers* transfers_ = nullptr;
  CallIds ids_;
  std::size_t bursts_ = 0;
  std::atomic<bool> failed_ = false;
  client::ServerStatus earlier_;  // From before the transfers.
  std::vector<client::Client> clients_;
};

}  // namespace

std::unique_ptr<PacedBank> connect_to_bohm(const TransferOptions& options) {
  return std::make_unique<BohmBank>(options);
}

}  // namespace bohm::bench
