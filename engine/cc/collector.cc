#include "engine/cc/collector.h"

#include "engine/base/check.h"
#include "engine/store/once.h"

namespace bohm::engine {

void Collector::collect(Batch& executed, std::size_t lane) {
  if (horizon_.history == Horizon::History::endless) return;
  if (horizon_.history == Horizon::History::limited || horizon_.pinned_before(executed.end_ts()) ||
      executed.leaves_absent() || executed.replaced().empty()) {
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
    const bool may_be_absent = tasks[steps[at].task].leaves_absent;
    if (horizon_.history == Horizon::History::none) {
      collect_write(access, ts, may_be_absent);
    } else if (access.before != nullptr || may_be_absent) {
      Garbage& garbage = writer_.garbage[number(access.key.shard())];
      garbage.past_bytes += garbage.past.emplace_back(access, ts).bytes();
    }
  }
}

void Collector::collect_write(const Access& access, Timestamp ts, bool may_be_absent) {
  if (access.before != nullptr) {
    if (horizon_.pinned_before(ts)) {
      hold_or_unlink(access, ts);
    } else {
      pool_.give(access.key.table, access.before);
    }
  }
  if (may_be_absent && access.after->state() == Version::State::absent) {
    collected_ = ts;
    remove_if_gone(access.key);
  }
}

void Collector::hold_or_unlink(const Access& access, Timestamp replaced_at) {
  if (!horizon_.pinned_within(access.before->ts(), replaced_at)) {
    access.after->set_previous(access.before->previous());
    retire(access.key, access.before);
    return;
  }
  writer_.garbage[number(access.key.shard())].held.emplace_back(access, replaced_at);
}

void Collector::remove_if_gone(const Key& key) {
  HashIndex& index = store_.index(key);
  Version* const head = index.find(key).head;
  if (head == nullptr || head->ts() > collected_ || head->state() != Version::State::absent) return;
  if (hides_held_version(*head)) {
    writer_.garbage[number(key.shard())].holds_deleted_key = true;
    return;
  }
  index.remove(key, writer_);
  retire(key, head);
}

bool Collector::hides_held_version(const Version& head) const {
  return horizon_.pinned_before(head.ts()) && head.previous() != nullptr;
}

void Collector::sweep(ShardId shard, std::size_t& budget) {
  Garbage& garbage = writer_.garbage[number(shard)];
  for (; !garbage.retired.empty(); garbage.retired.pop_front()) {
    if (garbage.retired.front().batch > horizon_.unreachable) break;
    free(garbage.retired.front());
  }
  expire_past(garbage, budget);
  collected_ =
      garbage.past.empty() ? horizon_.executed : Timestamp{number(garbage.past.front().ts) - 1};
  release_held(garbage, budget);
  if (!garbage.dropped.empty()) purge_dropped(shard, budget);
  if (garbage.next_id_slot || garbage.ids_expired_us < horizon_.ids_expire_us) {
    expire_ids(shard, budget);
  }
}

// One that this passes over, for a snapshot or for history, is found by a later search.
void Collector::expire_ids(ShardId shard, std::size_t& budget) {
  Garbage& garbage = writer_.garbage[number(shard)];
  if (!garbage.next_id_slot) garbage.ids_expired_us = horizon_.ids_expire_us;
  const std::size_t first = garbage.next_id_slot.value_or(0);
  HashIndex& index = store_.index(id_table, shard);
  const std::size_t slots = index.slot_count();
  const std::size_t count = std::min(budget, slots);
  budget -= count;

  std::vector<HashIndex::Entry> expired;
  const bool more = index.for_each_in(first, count, true, [&](const HashIndex::Entry& entry) {
    const Version& head = *entry.head;
    if (head.ts() <= collected_ && head.state() == Version::State::present &&
        Remembered::has_expired(head.row(), horizon_.ids_expire_us) && !hides_held_version(head)) {
      expired.push_back(entry);
    }
  });
  for (const HashIndex::Entry& entry : expired) {
    const auto* const wide = reinterpret_cast<const WideKey*>(entry.key_record) - 1;
    const Key key{std::bit_cast<std::uint64_t>(wide), wide->hash, id_table, true};
    index.remove(key, writer_);
    retire(key, entry.head);
  }
  garbage.next_id_slot = more ? std::optional(first + count) : std::nullopt;
  if (index.slot_count() != slots) garbage.next_id_slot = 0;  // The keys have moved.
}

// It never stops among the writes of one transaction.
void Collector::expire_past(Garbage& garbage, std::size_t& budget) {
  for (Timestamp last{}; !garbage.past.empty(); garbage.past.pop_front()) {
    const Held& write = garbage.past.front();
    if (write.ts > horizon_.oldest || (budget == 0 && write.ts != last)) break;
    collect_write(write.access, last = write.ts, true);
    garbage.past_bytes -= write.bytes();
    if (budget != 0) --budget;
  }
}

// Once everything before its end is collected, a table has one version for each key, and no reader.
void Collector::purge_dropped(ShardId shard, std::size_t& budget) {
  std::deque<Dropped>& dropped = writer_.garbage[number(shard)].dropped;
  if (horizon_.history == Horizon::History::endless) return dropped.clear();
  const Dropped table = dropped.front();
  if (budget == 0 || collected_ < table.ts || horizon_.pinned_before(table.ts + 1)) return;

  HashIndex& index = store_.index(table.table, shard);
  index.for_each(table.wide_keys, [&](const HashIndex::Entry& entry) {
    pool_.give(table.table, entry.head);
    if (budget != 0) --budget;
  });
  index.clear(table.wide_keys, writer_.heap);
  dropped.pop_front();
}

void Collector::release_held(Garbage& garbage, std::size_t& budget) {
  if (garbage.snapshots_ended != horizon_.snapshots_ended) {
    garbage.snapshots_ended = horizon_.snapshots_ended;
    garbage.unchecked = garbage.held.size();
  }
  for (; garbage.unchecked != 0 && budget != 0; --garbage.unchecked, --budget) {
    Held held = std::move(garbage.held.front());
    garbage.held.pop_front();
    if (horizon_.pinned_before(held.ts) &&
        horizon_.pinned_within(held.access.before->ts(), held.ts)) {
      garbage.held.push_back(std::move(held));
    } else {
      release(held);
      if (garbage.holds_deleted_key) remove_if_gone(held.access.key);
    }
  }
  if (garbage.held.empty()) garbage.holds_deleted_key = false;
}

void Collector::release(const Held& held) {
  const auto& [key, version, _] = held.access;
  if (!horizon_.pinned_before(held.ts)) return pool_.give(key.table, version);

  // An older snapshot still walks past it.
  Version* later = store_.index(key).find(key).head;
  while (later != nullptr && later->previous() != version) later = later->previous();
  BOHM_CHECK(later != nullptr);
  later->set_previous(version->previous());
  retire(key, version);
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
