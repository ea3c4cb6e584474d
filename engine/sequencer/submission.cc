#include "engine/sequencer/submission.h"

#include "engine/sequencer/batch.h"
#include "engine/store/key_finder.h"

namespace bohm::engine {

void Submission::clear() {
  calls.clear();
  arguments.clear();
  accesses.clear();
  wide_keys.release();
  stamps.clear();
  refusals.clear();
  index_build.reset();
  load = 0;
  on_answers = nullptr;
  application.reset();
  replayed.reset();
  has_guesses = needs_rehearsal = false;
  origins.clear();
  runs = rehearsed = 0;
}

std::string_view Submission::arguments_of(std::size_t call) const {
  const std::size_t begin = call == 0 ? 0 : calls[call - 1].arguments_end;
  return arguments.view().substr(begin,
                                 calls[call].arguments_end - calls[call].guess_bytes - begin);
}

std::span<Access> Submission::accesses_of(std::size_t call) {
  const std::size_t begin = call == 0 ? 0 : calls[call - 1].keys_end;
  return accesses.items().subspan(begin, calls[call].keys_end - begin);
}

void Submission::stamp(std::size_t begin, std::size_t end, Timestamp ts) {
  KeyFinder finder;
  for (auto at = std::ranges::lower_bound(stamps, begin, {}, &Stamp::call);
       at != stamps.end() && at->call < end;) {
    const std::size_t call = at->call;
    for (; at != stamps.end() && at->call == call; ++at) {
      accesses.items()[at->access].key.stamp(at->columns, ts + (call - begin));
    }

    // Only now can two of its keys turn out to be one. The later becomes a read of no row.
    const std::span<Access> own = accesses_of(call);
    finder.reset();
    for (std::size_t later = 1; later < own.size(); ++later) {
      const std::size_t twin = finder.find(own.first(later), own[later].key);
      if (twin == later) continue;
      own[twin].key.intent = own[twin].key.intent | own[later].key.intent;
      own[later].key = {0, hash_narrow(0), id_table, false, Intent::read};
    }
  }
}

void Answers::ran_in(const std::shared_ptr<const Batch>& batch, std::size_t first,
                     std::span<const std::uint32_t> origins) {
  batches_.push_back(batch);
  if (origins.empty()) {
    first_ = {batch.get(), first};
    return;
  }
  moved_.resize(submission_->calls.size());
  for (const std::uint32_t call : origins) moved_[call] = {batch.get(), first++};
}

Timestamp Answers::preceding_ts() const {
  return Timestamp{number(first_.batch->first_ts()) + first_.position - 1};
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
  const bool moved = !moved_.empty() && moved_[calls_].batch != nullptr;
  const auto [batch, position] =
      moved ? moved_[calls_] : Place{first_.batch, first_.position + calls_};
  ++calls_;
  if (abandoned_ && (batch == nullptr || batch->tasks()[position].status == Status::missed)) {
    return {abandoned_->status, abandoned_->problem.code, {}, {}, abandoned_->problem.reason};
  }
  const Task& task = batch->tasks()[position];
  return {task.status,
          task.code,
          procedure,
          batch->outcome_ts(position),
          batch->value_of(task),
          task.value_offset == Task::dropped_value};
}

}  // namespace bohm::engine
