// The entries of all the indexes of one application. A later one shares those that it keeps, and
// the others go when the last snapshot that has them ends.
#pragma once

#include <memory>
#include <vector>

#include "engine/catalog/table.h"
#include "engine/index/entries.h"

namespace bohm::engine {

// What a transaction has done to an index.
struct EntryChange {
  const Index* index;
  std::string_view entry;
  bool added;
};

class IndexSet {
 public:
  // A table's must come in their order.
  void add(const Index& index, const std::shared_ptr<Entries>& entries) {
    by_table_.resize(std::max<std::size_t>(by_table_.size(), number(index.table().id()) + 1));
    by_table_[number(index.table().id())].push_back(entries);
    all_.push_back(entries.get());
  }

  [[nodiscard]] const std::shared_ptr<Entries>& operator[](const Index& index) const {
    return by_table_[number(index.table().id())][index.position()];
  }
  [[nodiscard]] std::span<Entries* const> all() const { return all_; }

 private:
  std::vector<std::vector<std::shared_ptr<Entries>>> by_table_;
  std::vector<Entries*> all_;
};

}  // namespace bohm::engine
