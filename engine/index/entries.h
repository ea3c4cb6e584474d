// The entries of one index, with their versions: each has the timestamps at which it came and went.
//
// Writer:  the sequencer, as it retires a batch. So they lack only what the batches in flight do,
//          which a worker finds in those (execution/recent_entries.h).
// Readers: any thread. A snapshot needs its guard.
// Freeing: a replaced node, once the batches that were then in flight are retired.
//
// An entry that has gone moves to a second tree if a snapshot or history still needs it. So no
// transaction ever steps over those, and a table that is used as a queue stays fast.
#pragma once

#include <deque>
#include <string>

#include "engine/index/tree.h"
#include "engine/store/watermark.h"

namespace bohm::engine {

class Entries {
 public:
  // A row has gained an entry, or lost one.
  struct Event {
    std::string_view entry;
    Timestamp ts;
    bool added;
    std::uint64_t head = 0;  // The entry's first bytes, to sort by.
  };

  explicit Entries(Heap& heap) : heap_(heap) {}
  Entries(const Entries&) = delete;
  Entries& operator=(const Entries&) = delete;
  ~Entries();

  // Each calls visit(entry) in order, for as long as that returns true. For a snapshot at `ts`, the
  // two together have all its entries, if they are called in this order.
  template <class Visit>
  void scan(const KeyRange& range, Timestamp ts, Visit visit) const {
    live_.scan(range, [&](std::string_view entry, std::uint64_t added) {
      return added > number(ts) || visit(entry);
    });
  }
  template <class Visit>
  void scan_gone(const KeyRange& range, Timestamp ts, Visit visit) const {
    gone_.scan(range, [&](std::string_view key, std::uint64_t added) {
      const std::string_view entry = key.substr(0, key.size() - sizeof added);
      const std::uint64_t removed = __builtin_bswap64(load<std::uint64_t>(entry.end()));
      return added > number(ts) || removed <= number(ts) || visit(entry);
    });
  }

  Timestamp since{};  // The earliest state that it has. Set before it has readers.

  // For the writer. The entry must last until the next of the two that follow.
  void note(std::string_view entry, Timestamp ts, bool added);

  // While it has no reader: takes in what was noted.
  void build(HeapCache& heap);

  // Likewise for a batch with that horizon, and collects. `last_sealed` is the latest in flight.
  void update(const Horizon& horizon, BatchNumber last_sealed, HeapCache& heap);

  [[nodiscard]] std::size_t noted() const { return events_.size(); }
  [[nodiscard]] bool garbage_waits() const { return !replaced_.empty(); }
  [[nodiscard]] bool has_backlog() const { return has_backlog_; }
  [[nodiscard]] std::size_t garbage_bytes() const { return garbage_bytes_; }  // Outside the heap.

 private:
  struct Gone {
    std::string key;  // The entry, and then `removed`.
    Timestamp added;
    Timestamp removed;

    [[nodiscard]] std::size_t bytes() const { return sizeof(Gone) + key.size(); }
  };

  struct Replaced {
    BatchNumber until;
    std::vector<const TreeNode*> nodes;
  };

  void update_live(HeapCache& heap, std::vector<const TreeNode*>* replaced);
  [[nodiscard]] std::vector<Gone> take_needed(const Horizon& horizon);
  [[nodiscard]] std::vector<Gone> take_expired(const Horizon& horizon, std::size_t budget);

  Heap& heap_;
  Tree live_;  // The values are when they came.
  Tree gone_;

  std::vector<Event> events_;
  std::vector<Tree::Change> changes_;  // One for each entry in those.
  std::deque<Gone> past_;              // For history, oldest first.
  std::deque<Gone> held_;              // For a snapshot.
  std::size_t unchecked_ = 0;          // At the front of those, since a snapshot ended.
  std::uint64_t snapshots_ended_ = 0;
  std::deque<Replaced> replaced_;
  std::size_t garbage_bytes_ = 0;
  bool has_backlog_ = false;
};

}  // namespace bohm::engine
