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

// A worker's accesses, in order. Their tasks must be asked for in that order, from a seek().
struct RoutedLane {
  std::span<const Step> steps;

  void seek(std::size_t /*at*/) {}
  [[nodiscard]] std::size_t size() const { return steps.size(); }
  [[nodiscard]] std::uint32_t access(std::size_t at) const { return steps[at].access; }
  [[nodiscard]] std::uint32_t task(std::size_t at) const { return steps[at].task; }
};

// The same for the only worker, which needs no list.
class WholeLane {
 public:
  explicit WholeLane(const Batch& batch) : tasks_(batch.tasks()), size_(batch.accesses().size()) {}

  void seek(std::size_t at) {
    const auto first = std::ranges::upper_bound(tasks_, at, {}, &Task::accesses_end);
    task_ = static_cast<std::uint32_t>(first - tasks_.begin());
  }
  [[nodiscard]] std::size_t size() const { return size_; }
  [[nodiscard]] static std::uint32_t access(std::size_t at) {
    return static_cast<std::uint32_t>(at);
  }
  [[nodiscard]] std::uint32_t task(std::size_t at) {
    while (tasks_[task_].accesses_end <= at) ++task_;
    return task_;
  }

 private:
  std::span<const Task> tasks_;
  std::size_t size_;
  std::uint32_t task_ = 0;
};

}  // namespace

bool Partition::process(Batch& batch) {
  HashIndex::Writer writer{heap_, store_.garbage(), batch.number()};
  pool_.begin_batch();
  collect_garbage(batch, writer);
  if (batch.layout().cc == 1) {
    insert_placeholders(batch, WholeLane(batch), writer);
  } else {
    insert_placeholders(batch, RoutedLane{batch.lane(worker_)}, writer);
  }
  pool_.settle(batch.tasks().empty() || batch.memory_is_short ? 0 : max_spare_versions);
  return batch.arrive_at_barrier();
}

void Partition::collect_garbage(Batch& batch, HashIndex::Writer& writer) {
  Collector collector(store_, pool_, writer, batch.horizon);
  for (const auto& executed : batch.to_collect) collector.collect(*executed, worker_);

  std::size_t budget = least_sweep_budget + 2 * batch.accesses().size() / batch.layout().cc;
  std::size_t past_bytes = 0;
  bool waits = false;
  const std::size_t first = batch.layout().first_shard(worker_);
  const std::size_t count = batch.layout().first_shard(worker_ + 1) - first;
  for (std::size_t at = 0; at < count; ++at) {  // The shards take turns to have the budget first.
    const std::size_t shard = first + (at + number(batch.number())) % count;
    collector.sweep(static_cast<ShardId>(shard), budget);
    const Garbage& garbage = writer.garbage[shard];
    past_bytes += garbage.past_bytes + garbage.held.size() * sizeof(Held);
    waits = waits || !garbage.retired.empty() || !garbage.dropped.empty() || garbage.next_id_slot;
  }
  if (waits) batch.garbage_waits = true;
  if (budget == 0) batch.garbage_backlog = true;
  if (past_bytes != 0) batch.garbage_bytes += past_bytes;
}

// Keys come in the order of their timestamps, so the newest version is always the one to read.
//
// A key that is not in the first line of its probe would wait for memory, so it is deferred to the
// end of its chunk. Until then no key is added, so that key's later accesses are deferred as well,
// and keep their order.
template <class Lane>
void Partition::insert_placeholders(Batch& batch, Lane lane, HashIndex::Writer& writer) {
  for (std::size_t at = 0; at < lane.size(); at += chunk_steps) {
    insert_chunk(batch, lane, at, std::min(at + chunk_steps, lane.size()));
    insert_deferred(batch, writer);
  }
}

inline Version* Partition::make_placeholder(const Access& access, Timestamp ts) {
  Version* const placeholder = pool_.take(access.key.table);
  placeholder->become_placeholder(ts);
  return placeholder;
}

template <class Lane>
void Partition::insert_chunk(Batch& batch, Lane lane, std::size_t begin, std::size_t end) {
  lane.seek(begin);
  Access* const accesses = batch.accesses().data();
  const Timestamp first_ts = batch.first_ts();
  const std::span<HashIndex> indexes = store_.indexes();
  auto& replaced = batch.replaced()[worker_].versions;
  const bool prefetching = batch.tuning().prefetch;

  std::array<HashIndex::Line, slot_lookahead> lines;
  const auto look_ahead = [&](std::size_t at) {
    const Key& key = accesses[lane.access(at)].key;
    const HashIndex::Line line = indexes[Store::index_number(key)].line(key);
    if (prefetching) line.prefetch_first();
    lines[at % slot_lookahead] = line;
  };

  for (std::size_t at = begin; at < std::min(begin + slot_lookahead, end); ++at) look_ahead(at);
  for (std::size_t at = begin; at < end; ++at) {
    const HashIndex::Line line = lines[at % slot_lookahead];
    if (at + slot_lookahead < end) look_ahead(at + slot_lookahead);
    Access& access = accesses[lane.access(at)];
    std::atomic<Version*>* const head = line.find(access.key);
    if (head == nullptr) [[unlikely]] {
      if (prefetching && !access.key.wide) line.prefetch_next();
      deferred_.push_back({lane.access(at), lane.task(at)});
      continue;
    }
    Version* const newest = head->load(std::memory_order_relaxed);
    Version* placeholder = nullptr;
    if (access.key.is_written()) {
      placeholder = make_placeholder(access, first_ts + lane.task(at));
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
