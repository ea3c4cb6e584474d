#include "engine/sequencer/sequencer.h"

#include <algorithm>
#include <chrono>

#include "engine/base/check.h"
#include "engine/base/text.h"
#include "engine/index/index_build.h"

namespace bohm::engine {
namespace {

// One for each stage keeps both at work. Two more, if full, let each find its next one waiting.
constexpr std::size_t max_partial_in_flight = 2;
constexpr std::size_t max_in_flight = 4;

}  // namespace

std::int64_t Environment::system_time_us() {
  const auto now = std::chrono::system_clock::now().time_since_epoch();
  return std::chrono::duration_cast<std::chrono::microseconds>(now).count();
}

Sequencer::Sequencer(Store& store, BatchLimits& limits, Misses& misses, const Settings& settings,
                     Environment environment)
    : store_(store),
      watermark_(store.watermark()),
      limits_(limits),
      misses_(misses),
      application_(watermark_.application()),
      indexes_(watermark_.indexes()),
      heap_(store.heap()),
      mode_(settings.mode),
      history_(settings.history),
      keep_ids_us_(settings.keep_ids.count()),
      is_replicated_(settings.is_replicated),
      finisher_(limits, misses),
      layout_(settings.layout),
      environment_(std::move(environment)),
      next_{BatchNumber{1}, watermark_.executed() + 1, watermark_.clock(), environment_.seed} {
  limits_.memory().observe(store_.heap().used_bytes());
  garbage_waits_ = watermark_.executed() != Timestamp{};  // What loading has left.
}

void Sequencer::change_mode(Mode mode) {
  mode_ = mode;
  next_.seed = environment_.seed;
}

void Sequencer::enqueue(std::shared_ptr<Submission> submission) {
  finisher_.issue_ticket(submission);
  waiting_load_ += submission->load;
  waiting_.push_back(std::move(submission));
  if (failure_) retire_finished();
}

std::shared_ptr<Batch> Sequencer::next_batch() {
  if (failure_) return nullptr;
  while (!waiting_.empty() && waiting_.front()->application != application_) {
    if (!drained()) return nullptr;
    if (!change_application(*waiting_.front())) finisher_.refuse(*dequeue(), refusal_);
  }
  if (waiting_.empty()) return garbage_backlog_ ? idle_batch() : nullptr;
  if (waiting_.front()->needs_rehearsal) return drained() ? rehearsed_batch() : nullptr;
  const bool full = waiting_load_ >= 1 || replays();
  if (in_flight_.size() >= (full ? max_in_flight : max_partial_in_flight)) return nullptr;

  std::shared_ptr<Batch> batch = pool_.take();
  if (const auto& replayed = waiting_.front()->replayed) {
    next_.clock = replayed->clock;
    next_.seed = replayed->seed;
  }
  double load = 0;
  do {
    load += waiting_.front()->load;
    batch->add(dequeue());
  } while (!replays() && can_join_batch() && load + waiting_.front()->load <= 1);
  read_clock(!batch->is_empty());
  return seal(std::move(batch));
}

bool Sequencer::can_join_batch() const {
  return !waiting_.empty() && waiting_.front()->application == application_ &&
         !waiting_.front()->needs_rehearsal;
}

std::shared_ptr<Submission> Sequencer::dequeue() {
  std::shared_ptr<Submission> submission = std::move(waiting_.front());
  waiting_.pop_front();
  waiting_load_ = waiting_.empty() ? 0 : waiting_load_ - submission->load;
  return submission;
}

// The calls are rehearsed with the very timestamps, time and seed that they then get.
std::shared_ptr<Batch> Sequencer::rehearsed_batch() {
  read_clock(true);
  Rehearsal rehearsal(store_, application_->catalog, indexes_.get(), next_.first_ts, next_.clock,
                      next_.seed);
  std::shared_ptr<Batch> batch = pool_.take();
  double load = 0;
  do {
    Submission& source = *waiting_.front();
    load += source.load;
    batch->add(finisher_.rehearse(source, rehearsal));
    if (source.rehearsed < source.calls.size()) break;
    std::ignore = dequeue();
  } while (!waiting_.empty() && waiting_.front()->needs_rehearsal &&
           waiting_.front()->application == application_ && load + waiting_.front()->load <= 1);
  return seal(std::move(batch));
}

bool Sequencer::change_application(Submission& first) {
  const std::shared_ptr<const Application>& application = first.application;
  if (application == refused_application_.lock() ||
      application->generation > application_->generation + 1) {
    return false;
  }
  BOHM_CHECK(application->generation == application_->generation + 1);
  try {
    std::shared_ptr<IndexBuild> build = std::move(first.index_build);
    if (!build) build = std::make_shared<IndexBuild>(store_, application);
    indexes_ = build->finish();
  } catch (const CallError& error) {
    refused_application_ = application;
    refusal_ = {error.code(), clip(error.what(), max_reason_bytes)};
    return false;
  }
  store_.change_tables(application_->catalog, application->catalog, watermark_.executed());
  application_ = application;
  application_is_new_ = true;
  misses_.clear();
  return true;
}

// The next leader goes on from the clock in the log, and its own may be slow. It must not find an
// id that another server has removed, so with no word in the log ids are kept an eighth longer.
void Sequencer::read_clock(bool is_logged) {
  if (replays()) return;
  BatchClock& clock = next_.clock;
  clock.time_us = std::max(clock.time_us, environment_.time_us());
  const std::int64_t expire_us = std::max<std::int64_t>(0, clock.time_us - keep_ids_us_);
  const std::int64_t grace_us = is_replicated_ && !is_logged ? keep_ids_us_ / 8 : 0;
  clock.ids_expire_us = std::max(clock.ids_expire_us, expire_us - grace_us);
}

// So each id is looked at about eight times, and outstays its time by an eighth at most.
std::int64_t Sequencer::ids_to_remove_us() const {
  const std::int64_t step_us = std::max<std::int64_t>(keep_ids_us_ / 8, 100000);
  return next_.clock.ids_expire_us / step_us * step_us;
}

std::shared_ptr<Batch> Sequencer::idle_batch() {
  read_clock(false);
  const bool garbage = history_.has_expired(next_.clock.time_us) || !uncollected_.empty() ||
                       garbage_waits_ || garbage_backlog_ ||
                       snapshots_ended_ != watermark_.snapshots_ended() ||
                       ids_removed_us_ != ids_to_remove_us();
  return garbage && !failure_ && drained() ? seal(pool_.take()) : nullptr;
}

std::shared_ptr<Batch> Sequencer::seal(std::shared_ptr<Batch> batch) {
  batch->indexes = indexes_.get();
  batch->seal(next_, layout_, environment_.tuning);
  batch->changes_application = std::exchange(application_is_new_, false);
  batch->has_digest = mode_ != Mode::in_memory;
  batch->durable = !logs() || (batch->tasks().empty() && !batch->changes_application);
  next_.number = next(next_.number);
  next_.first_ts = batch->end_ts();

  using Kept = Horizon::History;
  batch->horizon.history = history_.is_endless() ? Kept::endless
                           : history_.is_kept()  ? Kept::limited
                                                 : Kept::none;
  batch->horizon.oldest =
      history_.is_kept() ? history_.oldest(next_.clock.time_us) : batch->last_ts();
  batch->application = application_;
  batch->memory_is_short = limits_.memory().is_reached();
  batch->horizon.ids_expire_us = ids_removed_us_ = ids_to_remove_us();
  watermark_.announce(batch->number(), batch->last_ts(), next_.clock, application_, indexes_,
                      batch->horizon);
  snapshots_ended_ = batch->horizon.snapshots_ended;
  batch->to_collect.swap(uncollected_);
  for (const InFlight& earlier : in_flight_) {
    if (!earlier.batch->tasks().empty()) batch->earlier.push_back(earlier.batch.get());
  }
  in_flight_.push_back({batch});
  return batch;
}

void Sequencer::finish(BatchNumber batch) {
  BOHM_CHECK(!in_flight_.empty());
  const std::size_t position = number(batch) - number(in_flight_.front().batch->number());
  BOHM_CHECK(position < in_flight_.size() && !in_flight_[position].executed);
  in_flight_[position].executed = true;
  retire_finished();
}

void Sequencer::retire_finished() {
  while (!in_flight_.empty() && in_flight_.front().executed && in_flight_.front().batch->durable) {
    retire(std::move(in_flight_.front().batch));
    in_flight_.pop_front();
  }
  if (failure_ && std::ranges::all_of(in_flight_, &InFlight::executed)) abandon();
}

void Sequencer::fail(Problem problem) {
  failure_ = std::move(problem);
  retire_finished();
}

// The lost batches have run, but what they replaced is never collected, so the state before them
// can still be read. A change of the application may have dropped a table, though.
void Sequencer::abandon() {
  for (; !in_flight_.empty(); in_flight_.pop_front()) {
    for (const auto& submission : lost_.emplace_back(in_flight_.front().batch)->submissions()) {
      submission->ticket->in_doubt = true;
    }
  }
  watermark_.fail(*failure_, std::ranges::none_of(lost_, &Batch::changes_application));
  waiting_.clear();
  finisher_.abandon(*failure_);
}

void Sequencer::update_indexes(Batch& batch) {
  Timestamp ts = batch.first_ts();
  for (const Batch::IndexNote& note : batch.index_notes()) {
    for (const auto& [index, entry, added] : note.changes)
      (*indexes_)[*index]->note(entry, ts, added);
    ts = ts + 1;
  }
  for (Entries* const entries : indexes_->all()) {
    entries->update(batch.horizon, BatchNumber{number(next_.number) - 1}, heap_);
    if (entries->garbage_waits()) batch.garbage_waits = true;
    if (entries->has_backlog()) batch.garbage_backlog = true;
    batch.garbage_bytes += entries->garbage_bytes();
  }
}

void Sequencer::retire(std::shared_ptr<Batch> batch) {
  if (indexes_) update_indexes(*batch);

  // The watermark moves before the answers go: a snapshot opened after an answer must include that
  // call.
  watermark_.advance(batch->number(), batch->last_ts());
  limits_.memory().observe(store_.heap().used_bytes() + batch->garbage_bytes);
  if (history_.is_kept() && !batch->tasks().empty()) {
    read_clock(false);
    history_.mark(next_.clock.time_us, batch->last_ts());
  }

  // Calls that must run again go first: later ones wait for their answers, and so does a change.
  for (auto& again : finisher_.finish(batch)) {
    waiting_load_ += again->load;
    waiting_.push_front(std::move(again));
  }

  limits_.observe(batch->accesses().size(), batch->row_bytes_written());
  garbage_waits_ = batch->garbage_waits;
  garbage_backlog_ = batch->garbage_backlog;
  batch->to_collect.clear();
  if (batch->tasks().empty()) return;
  if (logs()) answered_.push_back(batch);
  uncollected_.push_back(std::move(batch));
}

Sequencer::Queues Sequencer::queues() const {
  Queues queues;
  for (const auto& submission : waiting_) {
    queues.sequencer += submission->calls.size() - submission->rehearsed;
  }
  for (const auto& [batch, executed] : in_flight_) {
    const std::size_t calls = batch->tasks().size();
    if (!executed) (batch->is_laid_out() ? queues.execution : queues.cc) += calls;
    if (!batch->durable) queues.log += calls;
  }
  return queues;
}

void Sequencer::change_layout(Layout layout) {
  BOHM_CHECK(drained());
  layout_ = layout;
  for (const auto& batch : uncollected_) batch->reroute(layout);
}

}  // namespace bohm::engine
