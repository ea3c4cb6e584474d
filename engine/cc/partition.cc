#include "engine/cc/partition.h"

#include <algorithm>
#include <array>

#include "engine/cc/collector.h"

namespace bohm::engine {
namespace {

// Far enough ahead to hide a miss to memory behind the work on the keys in between.
constexpr std::size_t slot_lookahead = 32;

// The lines of this many keys stay in the cache.
constexpr std::size_t chunk_steps = 2048;

// Enough for the batches in flight. An idle server keeps none.
constexpr std::size_t max_spare_versions = 1U << 17U;

// Letting go of what a long snapshot held is spread out, so that no batch waits long for it.
constexpr std::size_t least_sweep_budget = 1024;

}  // namespace

bool Partition::process(Batch& batch) {
  HashIndex::Writer writer{heap_, store_.garbage(), batch.number()};
  if (!batch.tuning().route) batch.pick_lane(worker_);
  collect_garbage(batch, writer);
  insert_placeholders(batch, writer);
  pool_.settle(batch.tasks().empty() ? 0 : max_spare_versions);

  const Layout layout = batch.layout();
  for (std::size_t shard = layout.first_shard(worker_); shard < layout.first_shard(worker_ + 1);
       ++shard) {
    if (!writer.garbage[shard].retired.empty())
      batch.garbage_waits.store(true, std::memory_order_relaxed);
    if (writer.garbage[shard].unchecked != 0)
      batch.garbage_backlog.store(true, std::memory_order_relaxed);
  }
  return batch.arrive_at_barrier();
}

void Partition::collect_garbage(Batch& batch, HashIndex::Writer& writer) {
  Collector collector(store_, pool_, writer, batch.horizon);
  for (const auto& executed : batch.to_collect) collector.collect(*executed, worker_);

  std::size_t budget = least_sweep_budget + batch.lane(worker_).size();
  const std::size_t first = batch.layout().first_shard(worker_);
  const std::size_t count = batch.layout().first_shard(worker_ + 1) - first;
  for (std::size_t at = 0; at < count; ++at) {  // The shards take turns to have the budget first.
    collector.sweep(writer.garbage[first + (at + number(batch.number())) % count], budget);
  }
}

// Keys come in the order of their timestamps, so the newest version is always the one to read.
//
// A key that is not in the first line of its probe would wait for memory, so it is deferred to the
// end of its chunk. Until then no key is added, so that key's later accesses are deferred as well,
// and keep their order.
void Partition::insert_placeholders(Batch& batch, HashIndex::Writer& writer) {
  const std::span<const Step> steps = batch.lane(worker_);
  for (std::size_t at = 0; at < steps.size(); at += chunk_steps) {
    insert_chunk(batch, steps.subspan(at, std::min(chunk_steps, steps.size() - at)));
    insert_deferred(batch, writer);
  }
}

inline Version* Partition::make_placeholder(const Access& access, Timestamp ts) {
  Version* const placeholder = pool_.take(access.key.table);
  placeholder->become_placeholder(ts);
  return placeholder;
}

void Partition::insert_chunk(Batch& batch, std::span<const Step> steps) {
  Access* const accesses = batch.accesses().data();
  const Timestamp first_ts = batch.first_ts();
  const std::span<HashIndex> indexes = store_.indexes();
  auto& replaced = batch.replaced()[worker_].versions;
  const bool prefetching = batch.tuning().prefetch;

  std::array<HashIndex::Line, slot_lookahead> lines;
  const auto look_ahead = [&](std::size_t at) {
    const Key& key = accesses[steps[at].access].key;
    const HashIndex::Line line = indexes[Store::index_number(key)].line(key);
    if (prefetching) line.prefetch_first();
    lines[at % slot_lookahead] = line;
  };

  for (std::size_t at = 0; at < std::min(slot_lookahead, steps.size()); ++at) look_ahead(at);
  for (std::size_t at = 0; at < steps.size(); ++at) {
    const HashIndex::Line line = lines[at % slot_lookahead];
    if (at + slot_lookahead < steps.size()) look_ahead(at + slot_lookahead);
    Access& access = accesses[steps[at].access];
    std::atomic<Version*>* const head = line.find(access.key);
    if (head == nullptr) [[unlikely]] {
      if (prefetching && !access.key.wide) line.prefetch_next();
      deferred_.push_back(steps[at]);
      continue;
    }
    Version* const newest = head->load(std::memory_order_relaxed);
    Version* placeholder = nullptr;
    if (access.key.is_written()) {
      placeholder = make_placeholder(access, first_ts + steps[at].task);
      placeholder->set_previous(newest);
      replaced.extend() = {newest, access.key.table};
      head->store(placeholder, std::memory_order_release);  // Publishes its ts and its link.
    }
    access.before = newest;
    access.after = placeholder;
  }
}

void Partition::insert_deferred(Batch& batch, HashIndex::Writer& writer) {
  for (const Step step : deferred_) {
    Access& access = batch.accesses()[step.access];
    HashIndex& index = store_.index(access.key);
    if (access.key.is_written()) {
      access.after = make_placeholder(access, batch.first_ts() + step.task);
      access.before = index.push(access.key, access.after, writer);
      if (access.before != nullptr) {
        batch.replaced()[worker_].versions.extend() = {access.before, access.key.table};
      }
    } else {
      access.after = nullptr;
      access.before = index.find(access.key).head;
    }
  }
  deferred_.clear();
}

}  // namespace bohm::engine
