// Drives the real pipeline. The calling thread stands where a server's gateway does: it admits the
// calls, inside the clock and on the same cores as the stages.
#include <fmt/core.h>

#include <array>
#include <condition_variable>
#include <future>
#include <mutex>

#include "actors/pipeline.h"
#include "bench/engines/bohm_application.h"
#include "bench/engines/engines.h"

namespace bohm::bench {
namespace {

using actors::Role;

config::Topology topology_for(const Budget& budget, const BohmOptions& options) {
  config::Topology topology{.stages = config::default_stages(budget.cores)};
  if (options.cc != 0) topology.stages.cc.threads = options.cc;
  if (options.execution != 0) topology.stages.execution.threads = options.execution;
  if (options.batch != 0) topology.max_batch_transactions = options.batch;
  const bool fixed = options.cc != 0 || options.execution != 0;
  topology.stages.balance = fixed ? config::Balance::manual : config::Balance::automatic;
  return topology;
}

engine::Environment environment_for(const BohmOptions& options) {
  return {.tuning = {.prefetch = options.prefetch, .route = options.route}};
}

// A pipeline that holds a workload's rows, for one thread to submit to.
class Database {
 public:
  template <class W>
  Database(const W& workload, const Budget& budget, const BohmOptions& options)
      : shape_(workload.shape()),
        pipeline_(topology_for(budget, options), bohm_application(workload, options.annotate_reads),
                  environment_for(options)),
        gateway_(pipeline_.monitor(), Role::gateway, 0),
        admission_(pipeline_.admission()) {
    for (const char* name : W::procedures) kinds_.push_back(admission_->procedures().find(name));
    load();
  }

  // Fills one submission with the next calls, and waits until the pipeline has room for another.
  void submit(auto next_call) {
    while (!admission_->full()) {
      const Call call = next_call();
      admission_->add(kinds_[call.kind], engine::Value::bytes(call.packed));
    }
    send();
  }

  // Waits for every answer. Throws if a call was not committed, which no workload here expects.
  [[nodiscard]] Tally drain() {
    std::unique_lock lock(mutex_);
    answered_.wait(lock, [&] { return unanswered_ == 0; });
    if (!failure_.empty()) throw std::runtime_error("a call was not committed: " + failure_);
    return std::exchange(tally_, {});
  }

  [[nodiscard]] std::uint64_t committed() {
    const std::scoped_lock lock(mutex_);
    return tally_.committed;
  }

  [[nodiscard]] Counters read_back() {
    Counters counters(shape_.all_rows());
    for (std::size_t table = 0; table < shape_.tables; ++table) {
      const auto reader = pipeline_.read_table(BohmTables::name(table));
      const std::span<const engine::Column> columns = reader->table().columns();
      while (const engine::Row row = reader->next()) {
        const engine::Value held = row[columns[1]];
        counters.at(shape_.row_number(table, row[columns[0]].as_int64())) =
            BohmTables::is_narrow(shape_) ? held.as_int64() : common_counter(held.as_bytes());
      }
    }
    return counters;
  }

  [[nodiscard]] actors::StageStatus status(Role role) { return pipeline_.monitor().status(role); }

 private:
  void load() {
    const engine::ProcedureId load = admission_->procedures().find("load");
    for (std::size_t table = 0; table < shape_.tables; ++table) {
      for (std::size_t key = 0; key < shape_.rows; ++key) {
        if (admission_->full()) send();
        admission_->add(load, {table, key});
      }
    }
    send();
    std::ignore = drain();
  }

  void send() {
    auto submission = admission_->take([this](engine::Answers answers) { count(answers); });
    std::unique_lock lock(mutex_);
    ++unanswered_;
    lock.unlock();
    pipeline_.submit(std::move(submission));
    lock.lock();
    answered_.wait(lock, [&] { return unanswered_ < max_unanswered; });
  }

  // On the sequencer's thread.
  void count(engine::Answers& answers) {
    std::uint64_t committed = 0;
    std::uint64_t results = 0;
    std::string failure;
    while (answers.remaining() != 0) {
      const engine::Outcome outcome = answers.next();
      if (outcome.status == engine::Status::committed) {
        ++committed;
        results += outcome.value.word();
      } else {
        failure = outcome.value.as_string();
      }
    }
    {
      const std::scoped_lock lock(mutex_);
      tally_.committed += committed;
      tally_.results += results;
      if (!failure.empty()) failure_ = failure;
      --unanswered_;
    }
    answered_.notify_one();
  }

  static constexpr auto max_unanswered =
      static_cast<std::size_t>(actors::Pipeline::max_unanswered_load);

  // Before the pipeline, whose sequencer uses them until it has stopped.
  std::mutex mutex_;
  std::condition_variable answered_;
  std::size_t unanswered_ = 0;
  Tally tally_;
  std::string failure_;

  Shape shape_;
  actors::Pipeline pipeline_;
  actors::Monitor::Thread gateway_;
  std::unique_ptr<engine::Admission> admission_;
  std::vector<engine::ProcedureId> kinds_;
};

template <class W>
Report measure(const W& workload, const Budget& budget, const BohmOptions& options) {
  struct Stage {
    const char* name;
    Role role;
    Seconds cpu{};
  };
  std::array<Stage, 4> stages{{{"admission", Role::gateway},
                               {"sequencer", Role::sequencer},
                               {"cc", Role::cc},
                               {"execution", Role::execution}}};
  auto drawing = std::async(std::launch::async, [&] { return workload.draw(); });
  Database database(workload, budget, options);
  const Script script = drawing.get();
  Cycle cycle(0, script.size());

  for (Stage& stage : stages) stage.cpu = -database.status(stage.role).cpu;
  const Clock::time_point start = Clock::now();
  do {
    database.submit([&] { return script[cycle.take()]; });
  } while (Clock::now() - start < budget.duration);
  Tally tally = database.drain();
  const Seconds elapsed = Clock::now() - start;
  for (Stage& stage : stages) stage.cpu += database.status(stage.role).cpu;

  tally.cycles.push_back(cycle);
  Report report = summarise(tally, elapsed, workload.verify(script, tally, database.read_back()));
  for (const Stage& stage : stages) {
    const std::chrono::duration<double, std::nano> each = stage.cpu / tally.committed;
    report.add(fmt::format("{}_ns", stage.name), each.count());
  }
  report.add("cc_threads", static_cast<double>(database.status(Role::cc).threads));
  report.add("execution_threads", static_cast<double>(database.status(Role::execution).threads));
  return report;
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
  Database database(ycsb, budget, options);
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
  Report report = summarise(tally, elapsed, ycsb.verify(script, tally, database.read_back()));
  report.series = std::move(series);
  return report;
}

}  // namespace bohm::bench
