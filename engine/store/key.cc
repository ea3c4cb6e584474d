#include "engine/store/key.h"

#include <xxhash.h>

#include <new>

namespace bohm::engine {

const std::uint64_t key_hash_seed = fresh_seed();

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

  const auto hash =
      static_cast<std::uint32_t>(XXH3_64bits_withSeed(record.data(), record.size(), key_hash_seed));
  const auto* const wide =
      new (scratch_.data()) WideKey{hash, static_cast<std::uint32_t>(record.size())};
  return {std::bit_cast<std::uint64_t>(wide), hash, table.id(), true, Intent::read};
}

}  // namespace bohm::engine
