#include "engine/execution/index_upkeep.h"

#include <fmt/core.h>

#include <algorithm>

#include "engine/execution/range_scan.h"

namespace bohm::engine {

std::optional<std::string> IndexUpkeep::run(View& view) {
  writes_.clear();
  changes_.clear();
  ends_.clear();
  entries_.clear();
  view.list_changes(writes_);
  for (const View::Write& write : writes_) {
    const Row before = view.stored(*write.table, write.key);
    for (const Index& index : write.table->indexes()) compare(index, before, write.row);
  }
  if (changes_.empty()) return std::nullopt;
  for (std::size_t at = 0, begin = 0; at < changes_.size(); begin = ends_[at++]) {
    changes_[at].entry = entries_.view().substr(begin, ends_[at] - begin);
  }
  return find_clash(view);
}

void IndexUpkeep::compare(const Index& index, const Row& before, const Row& after) {
  if (before && after && index.is_unchanged(before, after)) return;
  const std::size_t begin = entries_.size();
  if (before) index.encode(before, entries_);
  const std::size_t middle = entries_.size();
  if (after) index.encode(after, entries_);
  if (entries_.view().substr(begin, middle - begin) == entries_.view().substr(middle)) {
    return entries_.truncate(begin);
  }
  const auto note = [&](bool added, std::size_t end) {
    changes_.push_back({&index, {}, added});
    ends_.push_back(end);
  };
  if (before) note(false, middle);
  if (after) note(true, entries_.size());
}

std::optional<std::string> IndexUpkeep::find_clash(View& view) {
  claims_.clear();
  for (const EntryChange& change : changes_) {
    if (change.added && !change.index->unique_part(change.entry).empty())
      claims_.push_back(&change);
  }
  std::ranges::sort(claims_, {}, [](const EntryChange* claim) {
    return std::tuple(claim->index->table().id(), claim->index->position(), claim->entry);
  });

  const EntryChange* last = nullptr;
  for (const EntryChange* const claim : claims_) {
    const Index& index = *claim->index;
    const std::string_view values = index.unique_part(claim->entry);
    const auto clash_with = [&](std::string_view other) {
      return fmt::format("{} is unique, and would not be: {}", index.describe(),
                         index.describe_clash(other, claim->entry));
    };
    if (last != nullptr && last->index == &index && last->entry.starts_with(values)) {
      return clash_with(last->entry);
    }
    last = claim;

    RangeScan holders(view, index, values);
    if (const Row holder = holders.next()) {  // As this run leaves it.
      scratch_.clear();
      index.encode(holder, scratch_);
      if (scratch_.view().starts_with(values)) return clash_with(scratch_.view());
    }
  }
  return std::nullopt;
}

}  // namespace bohm::engine
