#include "engine/execution/body_recycler.h"

#include <algorithm>

namespace bohm::engine {

void BodyRecycler::offer(Batch& batch, std::size_t position) {
  if (batch.horizon.history != Horizon::History::none || !batch.durable) return;
  offered_.push_back(position);
  for (; freed_ < offered_.size() && all_complete_before(batch, offered_[freed_]); ++freed_) {
    free_replaced(batch, offered_[freed_]);
  }
}

void BodyRecycler::finish_batch() {
  offered_.clear();
  freed_ = 0;
}

bool BodyRecycler::all_complete_before(Batch& batch, std::size_t position) {
  const auto reaches = [&](Batch& scanned, Timestamp end) {
    incomplete_ = std::max(incomplete_, scanned.first_ts());
    for (; incomplete_ < end; incomplete_ = incomplete_ + 1) {
      Task& task = scanned.tasks()[number(incomplete_) - number(scanned.first_ts())];
      // Acquire: that task has read what it will, before we let it be overwritten.
      if (task.shared_state().load(std::memory_order_acquire) != Task::State::complete)
        return false;
    }
    return true;
  };
  for (Batch* const earlier : batch.earlier) {
    if (!reaches(*earlier, earlier->end_ts())) return false;
  }
  return reaches(batch, batch.first_ts() + position);
}

void BodyRecycler::free_replaced(const Batch& batch, std::size_t position) {
  const Timestamp ts = batch.first_ts() + position;
  for (const Access& access : batch.accesses(batch.tasks()[position])) {
    if (access.after != nullptr && access.before != nullptr &&
        !batch.horizon.pinned_within(access.before->ts(), ts)) {
      access.before->drop_body(heap_);
    }
  }
}

}  // namespace bohm::engine
