// Reads all the rows of a table as of one snapshot, beside the pipeline and at its own pace.
#pragma once

#include <cstdint>
#include <vector>

#include "engine/catalog/row.h"
#include "engine/store/store.h"

namespace bohm::engine {

// Use it from one thread at a time. However long it waits, it keeps at most one old version of each
// row, and 16 bytes for each row of one shard.
class TableReader {
 public:
  // Without `at`, the snapshot has every call that has been sequenced, and the first next() waits
  // for those. Throws CallError if there is no such table or state.
  TableReader(Store& store, std::string_view table, std::optional<Timestamp> at)
      : store_(store),
        pin_(store.watermark(), at),
        table_(pin_.application().catalog.table(table)) {
    pin_.check_readable(table_);
  }

  [[nodiscard]] Timestamp ts() const { return pin_.ts(); }
  [[nodiscard]] const Application& application() const { return pin_.application(); }
  [[nodiscard]] const Table& table() const { return table_; }

  // The next row, in no particular order, or none at the end. It lasts until the next call.
  [[nodiscard]] Row next();

 private:
  struct Found {
    std::uint64_t key;  // A narrow key's cell, or the address of a wide key's record.
    const Version* version;
  };

  void read_shard(ShardId shard);

  Store& store_;
  Watermark::Pin pin_;
  const Table& table_;
  std::size_t shards_read_ = 0;
  std::vector<Found> found_;
  std::size_t handed_out_ = 0;
  ByteBuffer upgraded_;
};

}  // namespace bohm::engine
