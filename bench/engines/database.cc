#include "bench/engines/database.h"

#include <fmt/core.h>

#include <array>

namespace bohm::bench {
namespace {

using actors::Role;

constexpr auto max_unanswered = static_cast<std::size_t>(actors::Pipeline::max_unanswered_load);

config::Topology topology_for(const Budget& budget, const BohmOptions& options) {
  config::Topology topology{.stages = config::default_stages(budget.cores)};
  if (options.cc != 0) topology.stages.cc.threads = options.cc;
  if (options.execution != 0) topology.stages.execution.threads = options.execution;
  if (options.batch != 0) topology.max_batch_transactions = options.batch;
  const bool fixed = options.cc != 0 || options.execution != 0;
  topology.stages.balance = fixed ? config::Balance::manual : config::Balance::automatic;
  return topology;
}

// put_values(table, value...) is the built-in `put` without the names of the columns.
class PutValues final : public engine::Procedure {
 public:
  explicit PutValues(const engine::Catalog& catalog) : catalog_(catalog) {}

  void keys(engine::Keys& k, engine::Values args) override {
    const engine::Table& table = catalog_.table(args[0].as_string());
    k.overwrite(table, args.subspan(1, table.key().size()));
  }

  void run(engine::Transaction& tx, engine::Values args) override {
    tx.put(catalog_.table(args[0].as_string()), args.subspan(1));
  }

 private:
  const engine::Catalog& catalog_;
};

engine::Application with_put_values(engine::Application application) {
  application.modules.push_back(engine::native<PutValues>(
      {"put_values", {{"table", engine::Type::string}, {"value"}}, /*variadic=*/true}));
  return application;
}

}  // namespace

Database::Database(engine::Application application, std::span<const char* const> kinds,
                   const Budget& budget, const BohmOptions& options)
    : pipeline_(topology_for(budget, options), with_put_values(std::move(application)),
                {.tuning = {.prefetch = options.prefetch, .route = options.route}}),
      gateway_(pipeline_.monitor(), Role::gateway, 0),
      admission_(pipeline_.admission()) {
  kinds_.reserve(kinds.size());
  for (const char* name : kinds) kinds_.push_back(admission_->procedures().find(name));
}

void Database::add(engine::ProcedureId procedure, engine::Values arguments) {
  if (admission_->full()) send();
  admission_->add(procedure, arguments);
}

void Database::add(std::string_view procedure, engine::Values arguments) {
  add(admission_->procedures().find(procedure), arguments);
}

void Database::put(std::string_view table, engine::Values row) {
  arguments_.assign(1, table);
  arguments_.insert(arguments_.end(), row.begin(), row.end());
  add("put_values", arguments_);
}

Tally Database::drain() {
  if (!admission_->empty()) send();
  std::unique_lock lock(mutex_);
  answered_.wait(lock, [&] { return unanswered_ == 0; });
  if (!failure_.empty()) throw std::runtime_error("a call was not committed: " + failure_);
  return std::exchange(tally_, {});
}

Report Database::measure(const Script& script, Seconds duration,
                         const std::function<bool(const Tally&)>& verify) {
  struct Stage {
    const char* name;
    Role role;
    Seconds cpu{};
  };
  std::array<Stage, 4> stages{{{"admission", Role::gateway},
                               {"sequencer", Role::sequencer},
                               {"cc", Role::cc},
                               {"execution", Role::execution}}};
  Cycle cycle(0, script.size());

  for (Stage& stage : stages) stage.cpu = -status(stage.role).cpu;
  const Clock::time_point start = Clock::now();
  do {
    submit([&] { return script[cycle.take()]; });
  } while (Clock::now() - start < duration);
  Tally tally = drain();
  const Seconds elapsed = Clock::now() - start;
  for (Stage& stage : stages) stage.cpu += status(stage.role).cpu;

  tally.cycles.push_back(cycle);
  Report report = summarise(tally, elapsed, verify(tally));
  for (const Stage& stage : stages) {
    const std::chrono::duration<double, std::nano> each = stage.cpu / tally.committed;
    report.add(fmt::format("{}_ns", stage.name), each.count());
  }
  report.add("cc_threads", static_cast<double>(status(Role::cc).threads));
  report.add("execution_threads", static_cast<double>(status(Role::execution).threads));
  return report;
}

std::uint64_t Database::committed() {
  const std::scoped_lock lock(mutex_);
  return tally_.committed;
}

actors::StageStatus Database::status(Role role) { return pipeline_.monitor().status(role); }

std::uint64_t Database::misses(const char* procedure) const {
  return pipeline_.misses().of(procedure);
}

void Database::send() {
  auto submission = admission_->take([this](engine::Answers answers) { count(answers); });
  std::unique_lock lock(mutex_);
  ++unanswered_;
  lock.unlock();
  pipeline_.submit(std::move(submission));
  lock.lock();
  answered_.wait(lock, [&] { return unanswered_ < max_unanswered; });
}

// On the sequencer's thread.
void Database::count(engine::Answers& answers) {
  Tally tally;
  std::string failure;
  while (answers.remaining() != 0) {
    const engine::Outcome outcome = answers.next();
    if (outcome.status == engine::Status::committed) {
      tally.commit(static_cast<std::int64_t>(outcome.value.word()));
    } else if (outcome.code == engine::Code::rejected) {
      ++tally.rejected;
    } else {
      failure = outcome.value.as_string();
    }
  }
  {
    const std::scoped_lock lock(mutex_);
    tally_.add(tally);
    if (!failure.empty()) failure_ = failure;
    --unanswered_;
  }
  answered_.notify_one();
}

}  // namespace bohm::bench
