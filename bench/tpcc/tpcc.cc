#include "bench/tpcc/tpcc.h"

namespace bohm::bench::tpcc {

Report run(const Scale& scale, const Budget& budget, const BohmOptions& options) {
  Database database(application(), procedure_names, budget, options);
  populate(database, scale);
  const Script script = draw_calls(scale);

  std::uint64_t rolled_back = 0;
  Report report = database.measure(script, budget.duration, [&](const Tally& tally) {
    rolled_back = tally.rejected;
    return verify(database, scale, script, tally);
  });
  std::uint64_t misses = 0;
  for (const char* name : procedure_names) misses += database.misses(name);
  report.add("rolled_back", static_cast<double>(rolled_back));
  report.add("misses", static_cast<double>(misses));
  return report;
}

}  // namespace bohm::bench::tpcc
