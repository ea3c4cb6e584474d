#include "engine/index/index_build.h"

#include <fmt/format.h>

#include <memory_resource>

namespace bohm::engine {
namespace {

constexpr Timestamp latest{~std::uint64_t{0}};

// Entries that last until they are built in.
class Encoded {
 public:
  [[nodiscard]] std::string_view add(const Index& index, const Row& row) {
    scratch_.clear();
    index.encode(row, scratch_);
    auto* const copy = static_cast<char*>(memory_.allocate(scratch_.size(), 1));
    copy_bytes(copy, scratch_.view());
    return {copy, scratch_.size()};
  }
  void clear() { memory_.release(); }

 private:
  ByteBuffer scratch_;
  std::pmr::monotonic_buffer_resource memory_;
};

void check_unique(const Index& index, const Entries& entries, std::string_view prefix) {
  constexpr std::size_t most_named = 5;
  std::vector<std::string> clashes;
  std::size_t count = 0;
  std::string_view last;
  entries.scan({prefix, std::string(prefix).append(after_all)}, latest,
               [&](std::string_view entry) {
                 const std::string_view values = index.unique_part(entry);
                 if (!values.empty() && last.starts_with(values) && ++count <= most_named) {
                   clashes.push_back(index.describe_clash(last, entry));
                 }
                 last = entry;
                 return true;
               });
  if (count == 0) return;
  if (count > most_named) clashes.push_back(fmt::format("and {} more", count - most_named));
  throw CallError(Code::unique_violation, fmt::format("{} cannot be unique: {}", index.describe(),
                                                      fmt::join(clashes, "; ")));
}

const Index* continued_by(const Index& index, const Catalog& earlier) {
  if (!earlier.has(index.table().id())) return nullptr;
  for (const Index& each : earlier.table(index.table().id()).indexes()) {
    if (index.continues(each)) return &each;
  }
  return nullptr;
}

}  // namespace

IndexBuild::IndexBuild(Store& store, std::shared_ptr<const Application> next,
                       std::size_t max_memory_bytes)
    : store_(store),
      next_(std::move(next)),
      max_memory_bytes_(max_memory_bytes),
      pin_(store.watermark()) {
  const Catalog& current = pin_.application().catalog;
  for (const auto& table : next_->catalog.tables()) {
    for (const Index& index : table->indexes()) {
      const Index* const earlier =
          pin_.indexes() != nullptr ? continued_by(index, current) : nullptr;
      indexes_->add(index, earlier != nullptr ? (*pin_.indexes())[*earlier]
                                              : std::make_shared<Entries>(store.heap()));
      if (earlier == nullptr && current.has(table->id())) unfilled_.push_back(&index);
    }
  }
}

void IndexBuild::fill() {
  for (std::size_t at = 0; (at = taken_++) < unfilled_.size();) {
    fill(*unfilled_[at], *(*indexes_)[*unfilled_[at]]);
  }
}

// In rounds that grow with the tree, so that sorting takes little memory beside it.
void IndexBuild::fill(const Index& index, Entries& entries) {
  constexpr std::size_t least_round_rows = 16384;
  HeapCache heap(store_.heap());
  TableCursor cursor(store_, pin_, index.table());
  Encoded encoded;
  for (std::size_t rows = 0, more = 1; more != 0; encoded.clear()) {
    while (more != 0 && entries.noted() < least_round_rows + rows / 6) {
      const auto [key, rest] = cursor.next();
      more = key.size();
      if (more != 0) entries.note(encoded.add(index, Row(key.data(), rest.data())), {}, true);
    }
    rows += entries.noted();
    entries.build(heap);
    if (rows != 0 && store_.heap().used_bytes() > max_memory_bytes_) {
      throw CallError(Code::memory_limit,
                      fmt::format("{} does not fit under the memory limit", index.describe()));
    }
  }
  if (index.definition().unique) check_unique(index, entries, {});
}

std::shared_ptr<const IndexSet> IndexBuild::finish() {
  fill();
  const Timestamp now = store_.watermark().executed();
  for (const Index* const index : unfilled_) {
    Entries& entries = *(*indexes_)[*index];
    if (now != pin_.ts()) catch_up(*index, entries, now);
    entries.since = now;
  }
  return indexes_->all().empty() ? nullptr : indexes_;
}

// The pin has kept each row as it was, and so also the key of one that has been deleted.
void IndexBuild::catch_up(const Index& index, Entries& entries, Timestamp now) {
  const Table& table = index.table();
  Encoded encoded;
  ByteBuffer upgraded;
  const auto entry_of = [&](const char* key, const Version* version) {
    if (version == nullptr || version->state() != Version::State::present)
      return std::string_view();
    upgraded.clear();
    if (version->layout() == table.layout())
      return encoded.add(index, {key, version->row().data()});
    table.upgrade(version->layout(), version->row().data(), upgraded);
    return encoded.add(index, {key, upgraded.data()});
  };

  std::vector<std::string_view> claimed;
  for (std::size_t shard = 0; shard < shard_count; ++shard) {
    const HashIndex& rows = store_.index(table.id(), static_cast<ShardId>(shard));
    rows.for_each(!table.narrow_key(), [&](const HashIndex::Entry& row) {
      if (row.head->ts() <= pin_.ts()) return;
      const std::string_view before = entry_of(row.key_record, visible_at(row.head, pin_.ts()));
      const std::string_view after = entry_of(row.key_record, row.head);
      if (before == after) return;
      if (!before.empty()) entries.note(before, now, false);
      if (!after.empty()) entries.note(claimed.emplace_back(after), now, true);
    });
  }
  HeapCache heap(store_.heap());
  entries.build(heap);
  for (const std::string_view entry : claimed) {
    if (const auto values = index.unique_part(entry); !values.empty())
      check_unique(index, entries, values);
  }
}

}  // namespace bohm::engine
