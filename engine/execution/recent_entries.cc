#include "engine/execution/recent_entries.h"

#include "engine/procedure/procedure.h"

namespace bohm::engine {

void RecentEntries::begin_batch(Batch& batch) {
  batch_ = &batch;
  if (std::exchange(generation_, batch.application->generation) != generation_) gathered_.clear();
  const Timestamp first = (batch.earlier.empty() ? batch : *batch.earlier.front()).first_ts();
  if (std::exchange(first_in_flight_, first) == first) return;
  for (auto& [_, each] : gathered_) {
    std::erase_if(each.entries, [&](const auto& entry) { return entry.second < first; });
  }
}

Timestamp RecentEntries::catch_up(const Index& index, Timestamp ts) {
  Gathered& gathered = gathered_[&index];
  gathered.next = std::max(gathered.next, first_in_flight_);
  const auto reaches_end = [&](Batch* batch) {
    for (; gathered.next < std::min(ts, batch->end_ts()); gathered.next = gathered.next + 1) {
      if (!gather(index, *batch, gathered.next, gathered.entries)) return false;
    }
    return true;
  };
  return std::ranges::all_of(batch_->earlier, reaches_end) && reaches_end(batch_) ? Timestamp{}
                                                                                  : gathered.next;
}

bool RecentEntries::gather(const Index& index, Batch& batch, Timestamp ts, EntrySet& entries) {
  const std::size_t position = number(ts) - number(batch.first_ts());
  Task& task = batch.tasks()[position];
  // Acquire: its changes are noted before it is complete.
  if (task.shared_state().load(std::memory_order_acquire) == Task::State::complete) {
    for (const EntryChange& change : batch.index_notes()[position].changes) {
      if (change.index == &index && change.added) entries[std::string(change.entry)] = ts;
    }
    return true;
  }
  for (const Access& access : batch.accesses(task)) {
    if (access.key.table != index.table().id() || !access.key.is_written()) continue;
    if (!index.is_primary()) return false;
    scratch_.clear();
    index.encode_key(access.key.record(), scratch_);
    entries[std::string(scratch_.view())] = ts;
  }
  return true;
}

}  // namespace bohm::engine
