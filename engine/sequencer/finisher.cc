#include "engine/sequencer/finisher.h"

namespace bohm::engine {
namespace {

// The trial, and two guesses.
constexpr std::size_t runs_before_rehearsal = 3;
constexpr std::size_t max_rehearsed_bytes = 8U << 20U;

}  // namespace

void Misses::count(const std::string& procedure) {
  const std::lock_guard lock(mutex_);
  ++counts_[procedure];
}

std::uint64_t Misses::of(const std::string& procedure) const {
  const std::lock_guard lock(mutex_);
  const auto found = counts_.find(procedure);
  return found == counts_.end() ? 0 : found->second;
}

void Misses::clear() {
  const std::lock_guard lock(mutex_);
  counts_.clear();
}

void Finisher::issue_ticket(const std::shared_ptr<Submission>& submission) {
  tickets_.push_back({Answers(submission), std::exchange(submission->on_answers, nullptr)});
  submission->ticket = &tickets_.back();
}

std::vector<std::shared_ptr<Submission>> Finisher::finish(const std::shared_ptr<Batch>& batch) {
  std::vector<std::shared_ptr<Submission>> again;
  std::size_t first = 0;
  for (const auto& submission : batch->submissions()) {
    submission->ticket->answers.ran_in(batch, first, submission->origins);
    if (submission->has_guesses) find_misses(batch, *submission, first, again);
    --submission->ticket->open_submissions;
    first += submission->calls.size();
  }
  answer_finished();
  return again;
}

void Finisher::refuse(const Submission& submission, const Problem& problem) {
  submission.ticket->answers.abandon(Status::refused, problem);
  --submission.ticket->open_submissions;
  answer_finished();
}

void Finisher::answer_finished() {
  for (; !tickets_.empty() && tickets_.front().open_submissions == 0; tickets_.pop_front()) {
    tickets_.front().on_answers(std::move(tickets_.front().answers));
  }
}

void Finisher::abandon(const Problem& problem) {
  for (; !tickets_.empty(); tickets_.pop_front()) {
    Ticket& ticket = tickets_.front();
    if (ticket.open_submissions != 0) {
      ticket.answers.abandon(ticket.in_doubt ? Status::unknown : Status::refused, problem);
    }
    ticket.on_answers(std::move(ticket.answers));
  }
}

void Finisher::find_misses(const std::shared_ptr<Batch>& batch, const Submission& source,
                           std::size_t first, std::vector<std::shared_ptr<Submission>>& again) {
  Admission& admission = admission_for(source);
  for (std::size_t at = 0; at < source.calls.size(); ++at) {
    const Task& task = batch->tasks()[first + at];
    if (task.status != Status::missed) continue;
    const Submission::Call& call = source.calls[at];
    if (source.runs != 0) misses_.count(admission.procedures()[call.procedure].signature.name);
    admission.add_again(call, source.arguments_of(at), batch->value_of(task).payload(),
                        KeySource::guess);
    origins_.push_back(source.origin_of(at));
    if (admission.full()) again.push_back(take_carried(source));
  }
  if (!admission.empty()) again.push_back(take_carried(source));
}

std::shared_ptr<Submission> Finisher::rehearse(Submission& source, Rehearsal& rehearsal) {
  Admission& admission = admission_for(source);
  do {
    const std::size_t at = source.rehearsed++;
    const Submission::Call& call = source.calls[at];
    PackedValues(source.arguments_of(at)).unpack(arguments_);
    source.stamp(at, at + 1, rehearsal.next_ts());
    std::span<const Access> accesses = source.accesses_of(at);
    std::optional<Key> id;
    if (call.once != Once::no) {
      id = accesses.back().key;
      accesses = accesses.first(accesses.size() - 1);
      arguments_.pop_back();
    }
    Procedure& procedure = *admission.procedures()[call.procedure].procedure;
    const auto declared =
        call.key_source == KeySource::procedure ? std::optional(accesses) : std::nullopt;
    const bool runs = !id || (call.once == Once::remember && rehearsal.claim(*id));
    admission.add_again(call, source.arguments_of(at),
                        runs ? rehearsal.run(procedure, arguments_, declared) : rehearsal.skip(),
                        KeySource::rehearsal);
    origins_.push_back(source.origin_of(at));
  } while (source.rehearsed < source.calls.size() && !admission.full() &&
           rehearsal.held_bytes() < max_rehearsed_bytes);

  std::shared_ptr<Submission> carried = take_carried(source);
  carried->needs_rehearsal = false;
  if (source.rehearsed == source.calls.size()) --source.ticket->open_submissions;
  return carried;
}

Admission& Finisher::admission_for(const Submission& source) {
  if (!admission_ || admission_->application() != source.application) {
    admission_.emplace(source.application, limits_);
  }
  return *admission_;
}

std::shared_ptr<Submission> Finisher::take_carried(const Submission& source) {
  std::shared_ptr<Submission> carried = admission_->take(nullptr);
  carried->origins.swap(origins_);
  carried->runs = source.runs + 1;
  carried->needs_rehearsal = carried->runs >= runs_before_rehearsal;
  carried->ticket = source.ticket;
  ++carried->ticket->open_submissions;
  return carried;
}

}  // namespace bohm::engine
