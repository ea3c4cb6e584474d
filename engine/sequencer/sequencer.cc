#include "engine/sequencer/sequencer.h"

#include <algorithm>
#include <chrono>

#include "engine/base/check.h"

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

Sequencer::Sequencer(Watermark& watermark, BatchLimits& limits, Layout layout,
                     Environment environment)
    : watermark_(watermark),
      limits_(limits),
      layout_(layout),
      environment_(std::move(environment)),
      next_{BatchNumber{1}, Timestamp{1}, 0, environment_.seed} {}

void Sequencer::enqueue(std::shared_ptr<Submission> submission) {
  waiting_load_ += submission->load;
  waiting_.push_back(std::move(submission));
}

std::shared_ptr<Batch> Sequencer::next_batch() {
  if (waiting_.empty()) return garbage_backlog_ ? idle_batch() : nullptr;
  const bool full = waiting_load_ >= 1;
  if (in_flight_.size() >= (full ? max_in_flight : max_partial_in_flight)) return nullptr;

  std::shared_ptr<Batch> batch = pool_.take();
  double load = 0;
  do {
    load += waiting_.front()->load;
    batch->add(std::move(waiting_.front()));
    waiting_.pop_front();
  } while (!waiting_.empty() && load + waiting_.front()->load <= 1);
  waiting_load_ = waiting_.empty() ? 0 : waiting_load_ - load;
  return seal(std::move(batch));
}

std::shared_ptr<Batch> Sequencer::idle_batch() {
  const bool garbage = !uncollected_.empty() || garbage_waits_ || garbage_backlog_ ||
                       snapshots_ended_ != watermark_.snapshots_ended();
  return garbage && drained() ? seal(pool_.take()) : nullptr;
}

std::shared_ptr<Batch> Sequencer::seal(std::shared_ptr<Batch> batch) {
  next_.time_us = std::max(next_.time_us, environment_.time_us());
  batch->seal(next_, layout_, environment_.tuning);
  next_.number = next(next_.number);
  next_.first_ts = batch->end_ts();

  watermark_.announce(batch->last_ts(), batch->horizon);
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
  while (!in_flight_.empty() && in_flight_.front().executed) {
    retire(std::move(in_flight_.front().batch));
    in_flight_.pop_front();
  }
}

void Sequencer::retire(std::shared_ptr<Batch> batch) {
  // The watermark moves first: a snapshot opened after an answer must include that call.
  watermark_.advance(batch->number(), batch->last_ts());
  Batch::answer(batch);

  limits_.observe(batch->accesses().size(), batch->row_bytes_written());
  garbage_waits_ = batch->garbage_waits;
  garbage_backlog_ = batch->garbage_backlog;
  batch->to_collect.clear();
  if (!batch->tasks().empty()) uncollected_.push_back(std::move(batch));
}

void Sequencer::change_layout(Layout layout) {
  BOHM_CHECK(drained());
  layout_ = layout;
  for (const auto& batch : uncollected_) batch->reroute(layout);
}

}  // namespace bohm::engine
