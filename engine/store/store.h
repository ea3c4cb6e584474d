// The version store: the memory that all the stages share. Each part says who may touch it.
#pragma once

#include <array>
#include <atomic>

#include "engine/procedure/procedure.h"
#include "engine/store/garbage.h"
#include "engine/store/hash_index.h"
#include "engine/store/heap.h"
#include "engine/store/watermark.h"

namespace bohm::engine {

class Store {
 public:
  explicit Store(const std::shared_ptr<const Application>& application);

  // Makes room for new tables, and has the dropped ones collected. The pipeline must be drained,
  // with `ts` the last transaction.
  void change_tables(const Catalog& from, const Catalog& to, Timestamp ts);

  [[nodiscard]] HashIndex& index(TableId table, ShardId shard) {
    return indexes_[number(table) * shard_count + number(shard)];
  }
  [[nodiscard]] HashIndex& index(const Key& key) { return indexes_[index_number(key)]; }
  [[nodiscard]] std::span<HashIndex> indexes() { return {indexes_, table_count_ * shard_count}; }
  [[nodiscard]] static std::size_t index_number(const Key& key) {
    return number(key.table) * shard_count + number(key.shard());
  }

  // The size of each of a table's versions, and of the room for a row behind the header.
  [[nodiscard]] SizeClass version_class(TableId table) const {
    return size_class(sizeof(Version) + room_bytes(table));
  }
  [[nodiscard]] std::size_t room_bytes(TableId table) const { return room_bytes_[number(table)]; }

  [[nodiscard]] std::size_t table_count() const { return table_count_; }
  [[nodiscard]] std::span<Garbage> garbage() { return garbage_; }
  [[nodiscard]] Heap& heap() { return heap_; }
  [[nodiscard]] Watermark& watermark() { return watermark_; }

  // How many versions are held. CC workers report their change once for each batch.
  [[nodiscard]] std::int64_t versions() const { return versions_.load(std::memory_order_relaxed); }
  void count_versions(std::int64_t change) {
    versions_.fetch_add(change, std::memory_order_relaxed);
  }

  // Of all rows that were ever written. Relaxed: they only guide estimates and prefetching.
  [[nodiscard]] std::size_t largest_row_bytes() const {
    return largest_row_bytes_.load(std::memory_order_relaxed);
  }
  [[nodiscard]] bool has_bodies() const { return has_bodies_.load(std::memory_order_relaxed); }
  void note_row(TableId table, std::size_t bytes) {
    if (bytes > room_bytes(table) && !has_bodies()) has_bodies_ = true;
    for (std::size_t known = largest_row_bytes(); known < bytes;) {
      if (largest_row_bytes_.compare_exchange_weak(known, bytes, std::memory_order_relaxed)) break;
    }
  }

 private:
  Arena arena_{Arena::Pages::small};
  HashIndex* indexes_;  // With room for every table, so that none moves under a reader.
  std::array<std::uint8_t, 1 + max_tables> room_bytes_{};
  std::size_t table_count_ = 0;
  std::atomic<std::size_t> largest_row_bytes_{0};
  std::atomic<bool> has_bodies_{false};
  alignas(cache_line_bytes) Heap heap_;
  std::array<Garbage, shard_count> garbage_;
  Watermark watermark_;
  std::atomic<std::int64_t> versions_{0};
};

}  // namespace bohm::engine
