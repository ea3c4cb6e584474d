// Fills the indexes that an application adds. Nearly all of that happens on a snapshot, beside the
// pipeline, which then pauses only for the rows that have changed since.
#pragma once

#include <atomic>

#include "engine/index/index_set.h"
#include "engine/store/table_reader.h"

namespace bohm::engine {

// Its steps throw CallError: for rows that break a unique index, which it names, for values that
// are too large, and if the store grows past `max_memory_bytes`.
class IndexBuild {
 public:
  // `next` follows the store's application, or is that one if the store has no indexes yet.
  IndexBuild(Store& store, std::shared_ptr<const Application> next,
             std::size_t max_memory_bytes = ~std::size_t{0});

  [[nodiscard]] std::size_t count() const { return unfilled_.size(); }  // Of those to fill.

  // Takes indexes until none is left. While the pipeline has not started, several threads may.
  void fill();

  // On the drained pipeline. Null if the application has no index.
  [[nodiscard]] std::shared_ptr<const IndexSet> finish();

 private:
  void fill(const Index& index, Entries& entries);
  void catch_up(const Index& index, Entries& entries, Timestamp now);

  Store& store_;
  std::shared_ptr<const Application> next_;
  std::size_t max_memory_bytes_;
  Watermark::Pin pin_;
  std::shared_ptr<IndexSet> indexes_ = std::make_shared<IndexSet>();
  std::vector<const Index*> unfilled_;  // The new ones of tables that are there already.
  std::atomic<std::size_t> taken_ = 0;
};

}  // namespace bohm::engine
