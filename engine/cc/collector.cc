#include "engine/cc/collector.h"

#include "engine/base/check.h"

namespace bohm::engine {

void Collector::collect(Batch& executed, std::size_t lane) {
  if (horizon_.pinned_before(executed.end_ts()) || executed.leaves_absent() ||
      executed.replaced().empty()) {
    return collect_with_care(executed, lane);
  }
  for (const auto [version, table] : executed.replaced()[lane].versions.items()) {
    pool_.give(table, version);
  }
}

void Collector::collect_with_care(Batch& executed, std::size_t lane) {
  constexpr std::size_t lookahead = 16;
  const std::span<const Step> steps = executed.lane(lane);
  const Access* const accesses = executed.accesses().data();
  const Task* const tasks = executed.tasks().data();
  const Timestamp first_ts = executed.first_ts();
  const bool pinned = horizon_.pinned_before(executed.end_ts());

  for (std::size_t at = 0; at < steps.size(); ++at) {
    if (pinned && at + lookahead < steps.size()) {
      prefetch(accesses[steps[at + lookahead].access].before);
    }
    const Access& access = accesses[steps[at].access];
    if (access.after == nullptr) continue;
    const Timestamp ts = first_ts + steps[at].task;
    if (access.before != nullptr) {
      if (pinned && horizon_.pinned_before(ts)) {
        hold_or_unlink(access, ts);
      } else {
        pool_.give(access.key.table, access.before);
      }
    }
    if (tasks[steps[at].task].leaves_absent && access.after->state() == Version::State::absent) {
      collected_ = ts;
      remove_if_gone(access.key);
    }
  }
}

void Collector::hold_or_unlink(const Access& access, Timestamp replaced_at) {
  if (!horizon_.pinned_within(access.before->ts(), replaced_at)) {
    access.after->set_previous(access.before->previous());
    retire(access.key, access.before);
    return;
  }
  Held held{access.before, replaced_at, access.key};
  if (held.key.wide) {
    held.wide_key = std::make_unique_for_overwrite<char[]>(held.key.wide_key().total_bytes());
    held.key = held.key.moved_to(held.wide_key.get());
  }
  writer_.garbage[number(access.key.shard())].held.push_back(std::move(held));
}

void Collector::remove_if_gone(const Key& key) {
  HashIndex& index = store_.index(key);
  Version* const head = index.find(key).head;
  if (head == nullptr || head->ts() > collected_ || head->state() != Version::State::absent) return;
  if (horizon_.pinned_before(head->ts()) && head->previous() != nullptr) return;  // See release().
  index.remove(key, writer_);
  retire(key, head);
}

void Collector::sweep(Garbage& garbage, std::size_t& budget) {
  for (; !garbage.retired.empty(); garbage.retired.pop_front()) {
    if (garbage.retired.front().batch > horizon_.unreachable) break;
    free(garbage.retired.front());
  }

  if (garbage.snapshots_ended != horizon_.snapshots_ended) {
    garbage.snapshots_ended = horizon_.snapshots_ended;
    garbage.unchecked = garbage.held.size();
  }
  collected_ = horizon_.executed;
  for (; garbage.unchecked != 0 && budget != 0; --garbage.unchecked, --budget) {
    Held held = std::move(garbage.held.front());
    garbage.held.pop_front();
    if (horizon_.pinned_within(held.version->ts(), held.end)) {
      garbage.held.push_back(std::move(held));
    } else {
      release(held);
    }
  }
}

void Collector::release(const Held& held) {
  if (horizon_.pinned_before(held.end)) {  // An older snapshot still walks past it.
    Version* later = store_.index(held.key).find(held.key).head;
    while (later != nullptr && later->previous() != held.version) later = later->previous();
    BOHM_CHECK(later != nullptr);
    later->set_previous(held.version->previous());
  }
  retire(held.key, held.version);
  remove_if_gone(held.key);  // It may have been all that kept a deleted key.
}

void Collector::retire(const Key& key, Version* version) {
  writer_.garbage[number(key.shard())].retired.push_back(
      {Retired::What::version, key.table, version, 0, writer_.batch});
}

void Collector::free(const Retired& retired) {
  char* const memory = static_cast<char*>(retired.memory);
  switch (retired.what) {
    case Retired::What::version:
      return pool_.give(retired.table, static_cast<Version*>(retired.memory));
    case Retired::What::wide_key:
      return writer_.heap.free(memory, size_class(retired.bytes));
    case Retired::What::slots:
      return store_.heap().free_array(memory, retired.bytes);
  }
}

}  // namespace bohm::engine
