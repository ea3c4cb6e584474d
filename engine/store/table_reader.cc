#include "engine/store/table_reader.h"

#include "engine/store/once.h"

namespace bohm::engine {

TableCursor::Records TableCursor::next() {
  constexpr std::size_t lookahead = 16;
  while (handed_out_ == found_.size()) {
    if (shards_read_ == shard_count) return {};
    if (shards_read_ == 0) pin_.await();
    read_shard(static_cast<ShardId>(shards_read_++));
  }
  if (handed_out_ + lookahead < found_.size()) prefetch(found_[handed_out_ + lookahead].version);
  const Found& row = found_[handed_out_++];
  std::string_view rest = row.version->row();
  if (row.version->layout() != table_.layout()) {
    upgraded_.clear();
    table_.upgrade(row.version->layout(), rest.data(), upgraded_);
    rest = upgraded_.view();
  }
  if (table_.narrow_key()) return {{reinterpret_cast<const char*>(&row.key), cell_bytes}, rest};
  return {std::bit_cast<const WideKey*>(row.key)->record(), rest};
}

// What this finds outlasts the guard: the pin keeps the version, and the version keeps its key. It
// does not keep an id that has expired.
void TableCursor::read_shard(ShardId shard) {
  found_.clear();
  handed_out_ = 0;
  const bool wide = !table_.narrow_key();
  const Timestamp at = pin_.ts();
  const Watermark::Guard guard(pin_);
  store_.index(table_.id(), shard).for_each(wide, [&](const HashIndex::Entry& entry) {
    const Version* const version = visible_at(entry.head, at);
    if (version == nullptr || version->state() != Version::State::present) return;
    if (table_.id() == id_table &&
        Remembered::has_expired(version->row(), pin_.clock().ids_expire_us)) {
      return;
    }
    found_.push_back({wide ? std::bit_cast<std::uint64_t>(entry.key_record - sizeof(WideKey))
                           : load<std::uint64_t>(entry.key_record),
                      version});
  });
}

}  // namespace bohm::engine
