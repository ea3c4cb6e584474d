// examples/bank, through the C++ client. One thread serves all the connections.
#include <fmt/core.h>

#include <algorithm>

#include "bench/servers/transfers.h"
#include "client/client.h"

namespace bohm::bench {
namespace {

class BohmBank final : public Bank {
 public:
  explicit BohmBank(const TransferOptions& options) : options_(options) {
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
  }

  void run(Transfers& transfers) override {
    transfers_ = &transfers;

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

  Counters read_balances() override {
    Counters balances(options_.accounts);
    clients_[0].dump("accounts", [&](const client::Rows& piece) {
      const auto column = [&](std::string_view name) {
        return std::ranges::find(piece.columns, name) - piece.columns.begin();
      };
      const std::size_t id_column = column("id");
      const std::size_t balance_column = column("balance");
      for (const client::List& row : piece.rows) {
        // An earlier run may have opened more accounts than this one.
        const auto id = static_cast<std::size_t>(row.at(id_column).as_int64());
        if (id < balances.size()) balances[id] = row.at(balance_column).as_int64();
      }
    });
    return balances;
  }

 private:
  [[noreturn]] static void fail(std::string_view what, const client::Outcome& outcome) {
    throw std::runtime_error(
        fmt::format("{} ended as {}: {}", what, name(outcome.status), outcome.reason));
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
        });
  }

  TransferOptions options_;
  Transfers* transfers_ = nullptr;
  bool failed_ = false;
  std::vector<client::Client> clients_;
};

}  // namespace

std::unique_ptr<Bank> connect_to_bohm(const TransferOptions& options) {
  return std::make_unique<BohmBank>(options);
}

}  // namespace bohm::bench
