// The work of one CC worker: lays out the versions of the keys in its shards (the paper's 3.2).
#pragma once

#include "engine/cc/version_pool.h"
#include "engine/sequencer/batch.h"
#include "engine/store/store.h"

namespace bohm::engine {

// Which shards are its own follows from its number and each batch's layout. No other worker touches
// them meanwhile, so it needs no lock, and it waits for nobody.
class Partition {
 public:
  Partition(Store& store, std::size_t worker)
      : store_(store), worker_(worker), heap_(store.heap()), pool_(store, heap_) {}

  // Every batch must come, in order. Returns whether it was the last worker to finish this one.
  [[nodiscard]] bool process(Batch& batch);

 private:
  void collect_garbage(Batch& batch, HashIndex::Writer& writer);
  template <class Lane>
  void insert_placeholders(Batch& batch, Lane lane, HashIndex::Writer& writer);

  template <class Lane>
  void insert_chunk(Batch& batch, Lane lane, std::size_t begin, std::size_t end);
  void insert_deferred(Batch& batch, HashIndex::Writer& writer);
  [[nodiscard]] Version* make_placeholder(const Access& access, Timestamp ts);

  Store& store_;
  std::size_t worker_;
  HeapCache heap_;
  VersionPool pool_;
  std::vector<Step> deferred_;
};

}  // namespace bohm::engine
