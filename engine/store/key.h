// A key as the pipeline carries it: encoded and hashed once, before it is sequenced.
#pragma once

#include <bit>
#include <cstdint>
#include <string_view>

#include "engine/base/bytes.h"
#include "engine/base/ids.h"
#include "engine/base/random.h"
#include "engine/catalog/table.h"

namespace bohm::engine {

// Keys hash to a fixed number of shards, and a CC worker's partition is a set of shards.
inline constexpr unsigned shard_bits = 6;
inline constexpr std::size_t shard_count = std::size_t{1} << shard_bits;

// What a call has declared that it does with a key, from least to most.
enum class Intent : std::uint8_t { read = 1, overwrite = 2, write = read | overwrite };

constexpr Intent operator|(Intent a, Intent b) {
  return static_cast<Intent>(number(a) | number(b));
}

// The record of a key of more than one cell, behind its hash and size.
struct WideKey {
  std::uint32_t hash;
  std::uint32_t size;

  [[nodiscard]] std::string_view record() const {
    return {reinterpret_cast<const char*>(this + 1), size};
  }
  [[nodiscard]] std::size_t total_bytes() const { return sizeof(WideKey) + size; }
  [[nodiscard]] const WideKey* copy_to(void* memory) const {
    return static_cast<const WideKey*>(std::memcpy(memory, this, total_bytes()));
  }
};

// Drawn for each process, so that nobody can prepare keys that collide. No result depends on it.
extern const std::uint64_t key_hash_seed;

[[nodiscard]] inline std::uint32_t hash_narrow(std::uint64_t cell) {
  return static_cast<std::uint32_t>(mix(cell ^ key_hash_seed) >> 32U);
}

struct Key {
  std::uint64_t word;  // The key's one cell, or the address of a WideKey that someone else owns.
  std::uint32_t hash;
  TableId table;
  bool wide;
  Intent intent;  // No part of its identity.

  [[nodiscard]] ShardId shard() const { return static_cast<ShardId>(hash >> (32 - shard_bits)); }
  [[nodiscard]] bool is_written() const { return intent != Intent::read; }
  [[nodiscard]] const WideKey& wide_key() const { return *std::bit_cast<const WideKey*>(word); }

  // What Row and Table::describe_key() take. For a narrow key it points into this object.
  [[nodiscard]] const char* record() const {
    return wide ? wide_key().record().data() : reinterpret_cast<const char*>(&word);
  }

  [[nodiscard]] std::string_view bytes() const {
    return {record(), wide ? wide_key().size : cell_bytes};
  }

  // The same key, with its wide record copied to `memory`.
  [[nodiscard]] Key moved_to(void* memory) const {
    Key copy = *this;
    copy.word = std::bit_cast<std::uint64_t>(wide_key().copy_to(memory));
    return copy;
  }

  // Sets the cells in `columns`, a bit for each, to `ts`. Whoever owns a wide record may.
  void stamp(std::uint16_t columns, Timestamp ts);

  friend bool operator==(const Key& a, const Key& b) {
    if (a.hash != b.hash || a.table != b.table) return false;
    return a.wide ? a.wide_key().record() == b.wide_key().record() : a.word == b.word;
  }
};

static_assert(sizeof(Key) == 16);

// Makes keys from values, and throws CallError for wrong ones. A wide key lasts until the next.
class KeyEncoder {
 public:
  [[nodiscard]] Key from_parts(const Table& table, Values parts) {
    return table.is_integer_key(parts) ? narrow(table, parts[0].word()) : encode(table, parts);
  }

  [[nodiscard]] Key from_row(const Table& table, Values row);
  [[nodiscard]] Key from_record(const Table& table, std::string_view record);

 private:
  [[nodiscard]] static Key narrow(const Table& table, std::uint64_t cell) {
    return {cell, hash_narrow(cell), table.id(), false, Intent::read};
  }
  [[nodiscard]] Key encode(const Table& table, Values parts);
  void start();
  [[nodiscard]] Key finish(const Table& table);

  ByteBuffer scratch_;
};

}  // namespace bohm::engine
