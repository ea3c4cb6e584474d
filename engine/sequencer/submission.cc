#include "engine/sequencer/submission.h"

#include "engine/sequencer/batch.h"

namespace bohm::engine {

void Submission::clear() {
  calls.clear();
  arguments.clear();
  accesses.clear();
  wide_keys.release();
  refusals.clear();
  load = 0;
  on_answers = nullptr;
}

Outcome Answers::next() {
  if (refusals_ < submission_->refusals.size()) {
    const Submission::Refusal& refusal = submission_->refusals[refusals_];
    if (refusal.calls_before == calls_) {
      ++refusals_;
      return {refusal.status, refusal.problem.code, {}, {}, refusal.problem.reason};
    }
  }
  const ProcedureId procedure = submission_->calls[calls_].procedure;
  const std::size_t position = first_ + calls_++;
  const Task& task = batch_->tasks()[position];
  return {task.status,
          task.code,
          procedure,
          batch_->first_ts() + position,
          batch_->value_of(task),
          task.value_offset == Task::dropped_value};
}

}  // namespace bohm::engine
