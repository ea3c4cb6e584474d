// Runs a workload on an engine inside this process: loads the rows, runs for a time, and verifies.
#pragma once

#include <variant>
#include <vector>

#include "bench/machine.h"
#include "bench/report.h"
#include "bench/workloads/smallbank.h"
#include "bench/workloads/ycsb.h"

namespace bohm::bench {

using Workload = std::variant<Ycsb, SmallBank>;

struct Budget {
  std::vector<unsigned> cores;  // All that the engine may use.
  Seconds duration{};
};

enum class TableKind { hash, ordered, tagged, indexed };

// Zero leaves a number as a server has it by default.
struct BohmOptions {
  std::size_t cc = 0;
  std::size_t execution = 0;
  std::size_t batch = 0;
  bool annotate_reads = true;
  bool route = true;
  bool prefetch = true;
  TableKind table = TableKind::hash;  // Of a Workload.

  bool operator==(const BohmOptions&) const = default;
};

[[nodiscard]] Report run_bohm(const Workload& workload, const Budget& budget,
                              const BohmOptions& options);

// Runs `ycsb` for the first half of the time, and its slow updates for the second. Reports the
// throughput and the thread counts as they change.
[[nodiscard]] Report run_shift(const Ycsb& ycsb, const Budget& budget, const BohmOptions& options);

// Scans of 20 rows by a prefix of their key, in an ordered table of that many rows.
[[nodiscard]] Report run_scans(std::size_t rows, const Budget& budget, const BohmOptions& options);

enum class Baseline { locking, occ, hekaton, snapshot_isolation };

[[nodiscard]] Report run_baseline(Baseline baseline, const Workload& workload,
                                  const Budget& budget);

// The figures that every engine reports.
[[nodiscard]] inline Report summarise(const Tally& tally, Seconds elapsed, bool verified) {
  Report report{.verified = verified};
  report.add("transactions_per_second", static_cast<double>(tally.committed) / elapsed.count());
  report.add("transactions", static_cast<double>(tally.committed));
  report.add("conflict_aborts", static_cast<double>(tally.conflict_aborts));
  return report;
}

}  // namespace bohm::bench
