// The index entries that the batches in flight may have added, which the trees do not have yet.
//
// Each worker gathers its own, and only for the indexes that it scans. So writers share nothing,
// and pay nothing for being scanned.
#pragma once

#include <map>
#include <string>
#include <unordered_map>

#include "engine/sequencer/batch.h"

namespace bohm::engine {

// With when each was last added. It may have more than a transaction sees, since a scan checks
// every entry against its row.
using EntrySet = std::map<std::string, Timestamp, std::less<>>;

class RecentEntries {
 public:
  // The worker takes up this batch. It may also run tasks of the earlier ones.
  void begin_batch(Batch& batch);

  // Gathers from all transactions before `ts`. Returns one that must be complete first, or zero.
  //
  // In the order of the key there is never one: an insert has declared its key, so a scan waits
  // only for the placeholders that it meets. But any writer of a table may add to a secondary
  // index.
  [[nodiscard]] Timestamp catch_up(const Index& index, Timestamp ts);
  [[nodiscard]] const EntrySet& of(const Index& index) { return gathered_[&index].entries; }

 private:
  struct Gathered {
    EntrySet entries;
    Timestamp next{};  // The first transaction that it has not seen.
  };

  [[nodiscard]] bool gather(const Index& index, Batch& batch, Timestamp ts, EntrySet& entries);

  std::uint64_t generation_ = 0;
  Batch* batch_ = nullptr;
  Timestamp first_in_flight_{};
  std::unordered_map<const Index*, Gathered> gathered_;
  ByteBuffer scratch_;
};

}  // namespace bohm::engine
