// One CC worker's spare versions, a stack for each table.
//
// The last one collected is the first one used, while it is still in some cache. Giving one back
// does not touch it, and taking one prefetches those that will be taken next.
#pragma once

#include <vector>

#include "engine/base/hardware.h"
#include "engine/store/store.h"

namespace bohm::engine {

class VersionPool {
 public:
  VersionPool(Store& store, HeapCache& heap) : store_(store), heap_(heap) {}
  VersionPool(const VersionPool&) = delete;
  VersionPool& operator=(const VersionPool&) = delete;
  ~VersionPool() { settle(0); }

  void begin_batch() { spares_.resize(store_.table_count()); }

  [[nodiscard]] Version* take(TableId table) {
    std::vector<Version*>& spares = spares_[number(table)];
    if (spares.size() <= lookahead) refill(table);
    prefetch_to_write(spares.end()[-1 - lookahead]);
    Version* const version = spares.back();
    spares.pop_back();
    ASAN_UNPOISON_MEMORY_REGION(version, sizeof(Version));
    return version;
  }

  void give(TableId table, Version* version) {
    ASAN_POISON_MEMORY_REGION(version, sizeof(Version));
    spares_[number(table)].push_back(version);
  }

  // Ends a batch: reports to the store, and frees each table's spares beyond `kept`.
  void settle(std::size_t kept);

 private:
  static constexpr int lookahead = 16;

  void refill(TableId table);

  Store& store_;
  HeapCache& heap_;
  std::vector<std::vector<Version*>> spares_;
  std::size_t owned_ = 0;  // The spares after the last settle(), and those made since.
};

}  // namespace bohm::engine
