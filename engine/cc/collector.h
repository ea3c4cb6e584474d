// Garbage collection, by each CC worker for its own shards (the paper's section 3.3.2).
//
// Once the watermark has passed a batch, no transaction can want a version that the batch replaced.
// The batch lists them, so no chain is walked: they go straight
// back to the pool, and the links to them are left dangling.
//
// Snapshots read further back, so above a pin the chain must stay sound:
//
//   head -> v9 -> v7 -> v5 -> v2 -> (dangling)      a pin at 3
//                 |     |     '- held until the pin ends
//                 '-----'------- unlinked, then retired: the snapshot may be passing through
//
// A key whose newest version holds no row is removed from the index, unless a version is held
// behind it. That covers deleted keys, and keys that were declared and never existed.
//
// With history, all this happens in the same way, only later.
#pragma once

#include "engine/cc/version_pool.h"
#include "engine/sequencer/batch.h"
#include "engine/store/store.h"

namespace bohm::engine {

// It lasts for one batch.
class Collector {
 public:
  Collector(Store& store, VersionPool& pool, HashIndex::Writer& writer, const Horizon& horizon)
      : store_(store), pool_(pool), writer_(writer), horizon_(horizon) {}

  // Takes what an executed batch replaced in one lane. Batches must come in order.
  void collect(Batch& executed, std::size_t lane);

  // After collect(): frees what a shard retired long enough ago, and lets go of what history, ended
  // snapshots, dropped tables and expired ids held: about `budget` versions, which it counts down.
  void sweep(ShardId shard, std::size_t& budget);

 private:
  void collect_with_care(Batch& executed, std::size_t lane);  // Of pins, history and deleted keys.
  void collect_write(const Access& access, Timestamp ts, bool may_be_absent);
  void expire_past(Garbage& garbage, std::size_t& budget);
  void release_held(Garbage& garbage, std::size_t& budget);
  void purge_dropped(ShardId shard, std::size_t& budget);
  void expire_ids(ShardId shard, std::size_t& budget);
  void hold_or_unlink(const Access& access, Timestamp replaced_at);
  void release(const Held& held);
  void remove_if_gone(const Key& key);
  [[nodiscard]] bool hides_held_version(const Version& head) const;
  void retire(const Key& key, Version* version);
  void free(const Retired& retired);

  Store& store_;
  VersionPool& pool_;
  HashIndex::Writer& writer_;
  const Horizon& horizon_;
  Timestamp collected_{};  // Every access up to here is done with.
};

}  // namespace bohm::engine
