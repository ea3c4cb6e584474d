// Frees the body of a long row as soon as the row is replaced, while it is still in this core's
// cache, for the next write to use. Left to the CC stage it would come back several batches later,
// from main memory, and a write would cost twice what a read does.
//
// A replaced row can be read only by transactions before the one that replaced it, and by
// snapshots. A snapshot is announced before any later batch is sealed (store/watermark.h). So the
// body can go once all earlier transactions are complete. The version itself stays in its chain.
// Until the batch is durable nothing goes, since reads fall back to the state before if the log
// fails.
#pragma once

#include <vector>

#include "engine/sequencer/batch.h"

namespace bohm::engine {

// An execution worker has one.
class BodyRecycler {
 public:
  explicit BodyRecycler(HeapCache& heap) : heap_(heap) {}

  // The task is complete, and is this worker's to report.
  void offer(Batch& batch, std::size_t position);

  // Before the worker reports on a batch. What it could not free by then is left to the CC stage.
  void finish_batch();

 private:
  [[nodiscard]] bool all_complete_before(Batch& batch, std::size_t position);
  void free_replaced(const Batch& batch, std::size_t position);

  HeapCache& heap_;
  std::vector<std::size_t> offered_;
  std::size_t freed_ = 0;   // How many of those.
  Timestamp incomplete_{};  // Every transaction before this one is complete.
};

}  // namespace bohm::engine
