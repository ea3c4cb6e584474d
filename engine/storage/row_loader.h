// Puts the rows of a checkpoint into an empty store, before the pipeline runs.
//
// Keys hash differently in each process, so every block has rows for every shard. A thread takes a
// block, sorts its rows by shard, and locks each shard once.
#pragma once

#include <array>
#include <atomic>
#include <mutex>

#include "engine/storage/checkpoint_file.h"
#include "engine/store/store.h"

namespace bohm::engine {

class RowLoader {
 public:
  // The store must have the checkpoint's application. Throws StorageError.
  RowLoader(Directory& directory, const CheckpointFile& checkpoint, Store& store);

  // Loads blocks until none is left. Any number of threads may do so. Throws StorageError.
  void run();

  [[nodiscard]] double progress() const;  // From 0 to 1.

 private:
  class Worker;

  Directory& directory_;
  const CheckpointFile& checkpoint_;
  Store& store_;
  std::shared_ptr<const Application> application_;
  std::atomic<std::size_t> blocks_taken_ = 0;
  std::array<std::mutex, shard_count> shard_locks_;
};

}  // namespace bohm::engine
