// Reads all the rows of a table as of one snapshot, beside the pipeline and at its own pace.
#pragma once

#include <cstdint>
#include <vector>

#include "engine/catalog/row.h"
#include "engine/store/store.h"

namespace bohm::engine {

// Use it from one thread at a time. It holds 16 bytes for each row of one shard.
class TableCursor {
 public:
  struct Records {
    std::string_view key;  // Empty after the last row.
    std::string_view rest;
  };

  TableCursor(Store& store, Watermark::Pin& pin, const Table& table)
      : store_(store), pin_(pin), table_(table) {}

  // The next row, in no particular order. It lasts until the next call. The first waits for the
  // snapshot, and throws CallError if that never becomes durable.
  [[nodiscard]] Records next();

 private:
  struct Found {
    std::uint64_t key;  // A narrow key's cell, or the address of a wide key.
    const Version* version;
  };

  void read_shard(ShardId shard);

  Store& store_;
  Watermark::Pin& pin_;
  const Table& table_;
  std::size_t shards_read_ = 0;
  std::vector<Found> found_;
  std::size_t handed_out_ = 0;
  ByteBuffer upgraded_;
};

// A cursor with a snapshot of its own. However long it waits, that keeps at most one old version of
// each row.
class TableReader {
 public:
  // Without `at`, the snapshot has every call that has been sequenced. Throws CallError if there is
  // no such table or state.
  TableReader(Store& store, std::string_view table, std::optional<Timestamp> at)
      : pin_(store.watermark(), at),
        table_(pin_.application().catalog.table(table)),
        cursor_(store, pin_, table_) {
    pin_.check_readable(table_);
  }

  [[nodiscard]] Timestamp ts() const { return pin_.ts(); }
  [[nodiscard]] const Application& application() const { return pin_.application(); }
  [[nodiscard]] const Table& table() const { return table_; }

  // As TableCursor::next(), with none at the end.
  [[nodiscard]] Row next() {
    const auto [key, rest] = cursor_.next();
    return key.empty() ? Row() : Row(key.data(), rest.data());
  }

 private:
  Watermark::Pin pin_;
  const Table& table_;
  TableCursor cursor_;
};

}  // namespace bohm::engine
