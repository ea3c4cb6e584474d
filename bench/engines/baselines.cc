#include "bench/baselines/locking.h"
#include "bench/baselines/multiversion.h"
#include "bench/baselines/occ.h"
#include "bench/engines/engines.h"

namespace bohm::bench {
namespace {

template <class W>
Run drive_baseline(Baseline baseline, const W& workload, const Script& script,
                   const Budget& budget) {
  const auto& [cores, duration] = budget;
  if (baseline == Baseline::locking) return drive<Locking>(workload, script, cores, duration);
  if (baseline == Baseline::occ) return drive<Occ>(workload, script, cores, duration);
  if (baseline == Baseline::hekaton) return drive<Hekaton>(workload, script, cores, duration);
  return drive<SnapshotIsolation>(workload, script, cores, duration);
}

}  // namespace

Report run_baseline(Baseline baseline, const Workload& workload, const Budget& budget) {
  const auto measure = [&](const auto& chosen) {
    const Script script = chosen.draw();
    const Run run = drive_baseline(baseline, chosen, script, budget);
    return summarise(run.tally, run.elapsed, chosen.verify(script, run.tally, run.counters));
  };
  return std::visit(measure, workload);
}

}  // namespace bohm::bench
