// SmallBank as in section 4.3 of the paper: five transactions in equal shares, on 1 to 3 rows each.
#pragma once

#include <array>

#include "bench/machine.h"
#include "bench/workloads/workload.h"

namespace bohm::bench {

// A call's arguments are a customer, then an amount or a second customer. Its result is the money
// that it brought into the bank.
struct SmallBank {
  enum Kind : std::size_t { balance, deposit, transact_saving, amalgamate, write_check };
  static constexpr std::array procedures{"balance", "deposit", "transact_saving", "amalgamate",
                                         "write_check"};
  enum Table : std::size_t { savings, checking };

  std::size_t customers = 100'000;
  std::chrono::microseconds spin{0};

  [[nodiscard]] Shape shape() const { return {.tables = 2, .rows = customers, .initial = 10'000}; }
  [[nodiscard]] Script draw() const;

  void keys(auto& k, Call call) const {
    const std::int64_t customer = call[0];
    if (call.kind == balance || call.kind == write_check) k.read(savings, customer);
    if (call.kind == transact_saving || call.kind == amalgamate) k.write(savings, customer);
    if (call.kind == balance) {
      k.read(checking, customer);
    } else if (call.kind != transact_saving) {
      k.write(checking, customer);
    }
    if (call.kind == amalgamate) k.write(checking, call[1]);
  }

  std::int64_t run(auto& tx, Call call) const {
    const std::int64_t customer = call[0];
    std::int64_t brought = 0;
    const auto change = [&](Table table, std::int64_t owner, auto amount_for) {
      tx.update(table, owner, [&](std::int64_t held) {
        const std::int64_t amount = amount_for(held);
        brought += amount;
        return held + amount;
      });
    };

    if (call.kind == balance) {
      const std::int64_t saved = tx.read(savings, customer);
      const std::int64_t total = saved + tx.read(checking, customer);
      asm volatile("" : : "r"(total));  // The reads must not be optimised away.
    } else if (call.kind == deposit) {
      change(checking, customer, [&](std::int64_t) { return call[1]; });
    } else if (call.kind == transact_saving) {
      change(savings, customer, [&](std::int64_t held) { return held < -call[1] ? 0 : call[1]; });
    } else if (call.kind == amalgamate) {
      change(savings, customer, [](std::int64_t held) { return -held; });
      change(checking, customer, [](std::int64_t held) { return -held; });
      change(checking, call[1], [taken = -brought](std::int64_t) { return taken; });
    } else {
      const std::int64_t saved = tx.read(savings, customer);
      change(checking, customer, [&](std::int64_t held) {
        const std::int64_t overdraft_fee = saved + held < call[1] ? 1 : 0;
        return -call[1] - overdraft_fee;
      });
    }
    if (!tx.doomed()) spin_for(spin);
    return brought;
  }

  // The bank holds what it began with and what the calls brought, and no savings are overdrawn.
  [[nodiscard]] bool verify(const Script& script, const Tally& tally,
                            const Counters& counters) const;
};

}  // namespace bohm::bench
