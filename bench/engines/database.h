// Drives the real pipeline. The calling thread stands where a server's gateway does: it admits the
// calls, inside the clock and on the same cores as the stages.
#pragma once

#include <condition_variable>
#include <functional>
#include <mutex>

#include "actors/pipeline.h"
#include "bench/engines/engines.h"

namespace bohm::bench {

// For one thread to submit to.
class Database {
 public:
  // `kinds` names the procedure of each Call::kind. It takes the packed arguments as one `bytes`.
  Database(engine::Application application, std::span<const char* const> kinds,
           const Budget& budget, const BohmOptions& options);

  // Outside the clock. The call has taken effect once drain() returns.
  void add(std::string_view procedure, engine::Values arguments);
  void add(Call call) { add(kinds_[call.kind], engine::Value::bytes(call.packed)); }
  void put(std::string_view table, engine::Values row);  // Whose key columns must come first.

  // Fills one submission with the next calls, and waits until the pipeline has room for another.
  void submit(auto next_call) {
    while (!admission_->full()) {
      const Call call = next_call();
      admission_->add(kinds_[call.kind], engine::Value::bytes(call.packed));
    }
    send();
  }

  // Waits for every answer. Throws if a call was neither committed nor rejected by its procedure.
  Tally drain();

  // Goes round the script for so long, and then asks `verify`. Reports each stage's cost too.
  [[nodiscard]] Report measure(const Script& script, Seconds duration,
                               const std::function<bool(const Tally&)>& verify);

  [[nodiscard]] std::uint64_t committed();
  [[nodiscard]] actors::StageStatus status(actors::Role role);
  [[nodiscard]] const engine::Catalog& catalog() const {
    return admission_->procedures().catalog();
  }
  [[nodiscard]] std::uint64_t misses(const char* procedure) const;

  void for_each_row(const engine::Table& table, auto visit) {
    const auto reader = pipeline_.read_table(table.name());
    while (const engine::Row row = reader->next()) visit(row);
  }

 private:
  void add(engine::ProcedureId procedure, engine::Values arguments);
  void send();
  void count(engine::Answers& answers);

  // Before the pipeline, whose sequencer uses them until it has stopped.
  std::mutex mutex_;
  std::condition_variable answered_;
  std::size_t unanswered_ = 0;
  Tally tally_;
  std::string failure_;

  actors::Pipeline pipeline_;
  actors::Monitor::Thread gateway_;
  std::unique_ptr<engine::Admission> admission_;
  std::vector<engine::ProcedureId> kinds_;
  std::vector<engine::Value> arguments_;
};

}  // namespace bohm::bench
