// What a scan, and the upkeep of the indexes, need to know of the run that they are part of.
#pragma once

#include <optional>
#include <vector>

#include "engine/execution/recent_entries.h"
#include "engine/store/store.h"

namespace bohm::engine {

class View {
 public:
  struct Write {
    const Table* table;
    Key key;
    Row row;  // None if it is deleted.
  };

  // Where the entries of an index are.
  struct Sources {
    Store& store;
    const Entries& entries;
    Timestamp ts;
    const EntrySet* recent = nullptr;
    Watermark::Pin* pin = nullptr;  // Of a snapshot.
  };

  // These two may throw Unready.
  [[nodiscard]] virtual Sources sources(const Index& index) = 0;
  [[nodiscard]] virtual Row stored(const Table& table, const Key& key) = 0;  // Before this run.

  // What this run has made of a key, if it has written that.
  [[nodiscard]] virtual std::optional<Row> written(const Key& /*key*/) { return std::nullopt; }

  // Adds its writes to tables that have indexes.
  virtual void list_writes(std::vector<Write>& /*writes*/) {}

  // Likewise, but it may leave out those that change no entry.
  virtual void list_changes(std::vector<Write>& writes) { list_writes(writes); }

 protected:
  ~View() = default;
};

}  // namespace bohm::engine
