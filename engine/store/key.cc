#include "engine/store/key.h"

#include <xxhash.h>

#include <new>

namespace bohm::engine {

const std::uint64_t key_hash_seed = fresh_seed();

namespace {

std::uint32_t hash_wide(std::string_view record) {
  return static_cast<std::uint32_t>(
      XXH3_64bits_withSeed(record.data(), record.size(), key_hash_seed));
}

}  // namespace

void Key::stamp(std::uint16_t columns, Timestamp ts) {
  for (char* cell = const_cast<char*>(record()); columns != 0; columns >>= 1U, cell += cell_bytes) {
    if ((columns & 1U) != 0) store(cell, ts);
  }
  hash = wide ? hash_wide(bytes()) : hash_narrow(word);
  if (wide) const_cast<WideKey&>(wide_key()).hash = hash;
}

Key KeyEncoder::from_row(const Table& table, Values row) {
  if (row.size() == table.columns().size()) {
    const Value& first = row[table.key()[0]->position()];
    if (table.is_integer_key(first)) return narrow(table, first.word());
  }
  start();
  table.encode_key_of(row, scratch_);
  return finish(table);
}

Key KeyEncoder::from_record(const Table& table, std::string_view record) {
  if (table.narrow_key()) return narrow(table, load<std::uint64_t>(record.data()));
  start();
  scratch_.append(record);
  return finish(table);
}

Key KeyEncoder::encode(const Table& table, Values parts) {
  start();
  table.encode_key(parts, scratch_);
  return finish(table);
}

void KeyEncoder::start() {
  scratch_.clear();
  scratch_.extend(sizeof(WideKey));
}

Key KeyEncoder::finish(const Table& table) {
  const std::string_view record = scratch_.view().substr(sizeof(WideKey));
  if (table.narrow_key()) return narrow(table, load<std::uint64_t>(record.data()));

  const std::uint32_t hash = hash_wide(record);
  const auto* const wide =
      new (scratch_.data()) WideKey{hash, static_cast<std::uint32_t>(record.size())};
  return {std::bit_cast<std::uint64_t>(wide), hash, table.id(), true, Intent::read};
}

}  // namespace bohm::engine
