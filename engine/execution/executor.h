// The work of one execution worker: claims transactions and runs them (the paper's section 3.3.1).
//
// A transaction that needs an unfilled version has its producer evaluated first, by the same
// worker. That goes by an explicit stack, since one hot key makes a chain as long as the batch. If
// another worker is running the producer, the transaction is put aside and tried again later.
// Dependencies lead only to earlier timestamps, so the earliest unfinished one can always run.
#pragma once

#include <vector>

#include "engine/execution/attempt.h"
#include "engine/execution/body_recycler.h"

namespace bohm::engine {

class Executor {
 public:
  Executor(Store& store, std::size_t worker)
      : store_(store), heap_(store.heap()), attempt_(store, worker, heap_, prefetcher_) {}

  // Takes shares of a batch that has passed the CC barrier, until none is left. Returns whether
  // that finished the batch.
  [[nodiscard]] bool process(Batch& batch);

 private:
  struct Frame {
    Batch* batch;
    std::size_t position;
    std::size_t inputs_filled = 0;  // How many of its accesses are known to be ready.
  };

  void run_share(Batch& batch, Batch::Share share);
  void run_alone(Batch& batch, std::size_t position);
  void await_put_aside(Batch& batch, std::size_t tolerated);

  // Returns whether the task is complete.
  [[nodiscard]] bool evaluate(Batch& batch, std::size_t position);

  enum class Progress { complete, busy, needs_input };
  [[nodiscard]] Progress try_run(Frame& frame, Timestamp& producer);

  Store& store_;
  HeapCache heap_;
  Prefetcher prefetcher_;
  Attempt attempt_;
  BodyRecycler recycler_{heap_};
  std::vector<Frame> stack_;
  std::vector<std::size_t> put_aside_;
};

}  // namespace bohm::engine
