// YCSB as in section 4.2 of the paper, with the work that serial_loop.cc defines.
#pragma once

#include <array>

#include "bench/machine.h"
#include "bench/workloads/workload.h"

namespace bohm::bench {

// A call's arguments are its keys.
struct Ycsb {
  enum Kind : std::size_t { update, long_read, slow_update };
  static constexpr std::array procedures{"update", "long_read", "slow_update"};

  std::size_t rows = 1'000'000;
  std::size_t row_bytes = 8;
  std::size_t rmws = 10;
  std::size_t reads = 0;
  double theta = 0;
  double long_read_share = 0;  // Of all transactions. Their keys are uniform.
  std::size_t long_read_rows = 10'000;
  std::chrono::microseconds slow_spin{0};  // What a slow_update adds. draw() makes none of those.

  [[nodiscard]] Shape shape() const { return {.rows = rows, .row_bytes = row_bytes}; }
  [[nodiscard]] Script draw() const;

  [[nodiscard]] std::size_t writes(Call call) const { return call.kind == long_read ? 0 : rmws; }

  void keys(auto& k, Call call) const {
    const std::size_t written = writes(call);
    for (std::size_t at = 0; at < written; ++at) k.write(0, call[at]);
    for (std::size_t at = written; at < call.size(); ++at) k.read(0, call[at]);
  }

  std::int64_t run(auto& tx, Call call) const {
    const std::size_t written = writes(call);
    for (std::size_t at = 0; at < written; ++at) {
      tx.update(0, call[at], [](std::int64_t counter) { return counter + 1; });
    }
    std::int64_t sum = 0;
    for (std::size_t at = written; at < call.size(); ++at) sum += tx.read(0, call[at]);
    if (call.kind == slow_update && !tx.doomed()) spin_for(slow_spin);
    return sum;
  }

  // Each row has counted exactly the calls that wrote it.
  [[nodiscard]] bool verify(const Script& script, const Tally& tally,
                            const Counters& counters) const;
};

}  // namespace bohm::bench
