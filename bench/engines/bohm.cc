// A Workload on bohm's pipeline.
#include <array>
#include <future>

#include "bench/engines/bohm_application.h"
#include "bench/engines/database.h"

namespace bohm::bench {
namespace {

using actors::Role;

void load_rows(Database& database, const Shape& shape) {
  for (std::size_t table = 0; table < shape.tables; ++table) {
    for (std::size_t key = 0; key < shape.rows; ++key) database.add("load", {table, key});
  }
  database.drain();
}

Counters read_back(Database& database, const Shape& shape) {
  const BohmTables tables(shape, database.catalog());
  Counters counters(shape.all_rows());
  for (std::size_t table = 0; table < shape.tables; ++table) {
    database.for_each_row(tables[table], [&](engine::Row row) {
      const engine::Value held = row[tables.counters(table)];
      counters.at(shape.row_number(table, row[*tables[table].key()[0]].as_int64())) =
          tables.narrow() ? held.as_int64() : common_counter(held.as_bytes());
    });
  }
  return counters;
}

template <class W>
Report measure(const W& workload, const Budget& budget, const BohmOptions& options) {
  auto drawing = std::async(std::launch::async, [&] { return workload.draw(); });
  Database database(bohm_application(workload, options), W::procedures, budget, options);
  load_rows(database, workload.shape());
  const Script script = drawing.get();
  return database.measure(script, budget.duration, [&](const Tally& tally) {
    return workload.verify(script, tally, read_back(database, workload.shape()));
  });
}

}  // namespace

Report run_bohm(const Workload& workload, const Budget& budget, const BohmOptions& options) {
  return std::visit([&](const auto& chosen) { return measure(chosen, budget, options); }, workload);
}

Report run_shift(const Ycsb& ycsb, const Budget& budget, const BohmOptions& options) {
  constexpr int samples = 40;
  std::vector<Report::Series> series{
      {"at_seconds"}, {"throughput"}, {"cc_threads"}, {"execution_threads"}};
  const Script script = ycsb.draw();
  Database database(bohm_application(ycsb, options), Ycsb::procedures, budget, options);
  load_rows(database, ycsb.shape());
  Cycle cycle(0, script.size());

  const Clock::time_point start = Clock::now();
  Seconds sampled_at{};
  std::uint64_t sampled = 0;
  for (int sample = 1; sample <= samples; ++sample) {
    const Ycsb::Kind kind = sample <= samples / 2 ? Ycsb::update : Ycsb::slow_update;
    do {
      database.submit([&] { return Call{kind, script[cycle.take()].packed}; });
    } while (Clock::now() - start < budget.duration * sample / samples);

    const Seconds at = Clock::now() - start;
    const std::uint64_t committed = database.committed();
    const std::array values{at.count(),
                            static_cast<double>(committed - sampled) / (at - sampled_at).count(),
                            static_cast<double>(database.status(Role::cc).threads),
                            static_cast<double>(database.status(Role::execution).threads)};
    for (std::size_t n = 0; n < values.size(); ++n) series[n].values.push_back(values[n]);
    sampled_at = at;
    sampled = committed;
  }
  Tally tally = database.drain();
  const Seconds elapsed = Clock::now() - start;

  tally.cycles.push_back(cycle);
  Report report =
      summarise(tally, elapsed, ycsb.verify(script, tally, read_back(database, ycsb.shape())));
  report.series = std::move(series);
  return report;
}

}  // namespace bohm::bench
