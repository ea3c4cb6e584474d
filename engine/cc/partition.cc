#include "engine/cc/partition.h"

#include <algorithm>

#include "engine/cc/collector.h"

namespace bohm::engine {
namespace {

// Far enough ahead to hide a miss to memory behind the work on the keys in between.
constexpr std::size_t slot_lookahead = 32;

// Enough for the batches in flight. An idle server keeps none.
constexpr std::size_t max_spare_versions = 1U << 16U;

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

void Partition::insert_placeholders(Batch& batch, HashIndex::Writer& writer) {
  const std::span<const Step> steps = batch.lane(worker_);
  Access* const accesses = batch.accesses().data();
  const Timestamp first_ts = batch.first_ts();
  const auto prefetch_slot = [&](std::size_t at) {
    const Key& key = accesses[steps[at].access].key;
    store_.index(key).prefetch_slot(key);
  };

  const std::size_t prefetched = batch.tuning().prefetch ? steps.size() : 0;
  for (std::size_t at = 0; at < std::min(slot_lookahead, prefetched); ++at) prefetch_slot(at);
  for (std::size_t at = 0; at < steps.size(); ++at) {
    if (at + slot_lookahead < prefetched) prefetch_slot(at + slot_lookahead);
    Access& access = accesses[steps[at].access];
    HashIndex& index = store_.index(access.key);
    if (access.key.is_written()) {
      Version* const placeholder = pool_.take(access.key.table);
      placeholder->become_placeholder(first_ts + steps[at].task);
      access.before = index.push(access.key, placeholder, writer);
      access.after = placeholder;
    } else {
      // Keys come in the order of their timestamps, so the newest version is the one to read.
      access.before = index.find(access.key).head;
      access.after = nullptr;
    }
  }
}

}  // namespace bohm::engine
