// The keys that a call was seen to write, packed as schema/batch.capnp describes.
#pragma once

#include "engine/base/outcome.h"
#include "engine/catalog/catalog.h"
#include "engine/store/key.h"

namespace bohm::engine {

// Where a call's declared keys come from.
enum class KeySource : std::uint8_t {
  procedure,  // Its `keys`.
  guess,      // An earlier run, if any. To write another key is a miss.
  rehearsal,  // A run on the very state that it will see.
};

// The key's integers that are `ts`, a bit for each column. Most likely the call has put its
// timestamp there, and will put its next one there too.
[[nodiscard]] inline std::uint16_t columns_holding(const Table& table, const Key& key,
                                                   Timestamp ts) {
  unsigned columns = 0;
  for (std::size_t at = 0; at < table.key().size(); ++at) {
    if (table.key()[at]->read(key.record()) == Value(number(ts))) columns |= 1U << at;
  }
  return static_cast<std::uint16_t>(columns);
}

struct GuessedKey {
  TableId table;
  std::uint16_t ts_columns;
  std::uint16_t record_bytes;
};

inline void add_to_guess(ByteBuffer& guess, const Key& key, std::uint16_t ts_columns = 0) {
  const std::string_view record = key.bytes();
  store(guess.extend(sizeof(GuessedKey)),
        GuessedKey{key.table, ts_columns, static_cast<std::uint16_t>(record.size())});
  copy_bytes(guess.extend(record.size()), record);
}

// Calls visit(table, key_record, ts_columns) for each key. Throws CallError, for a guess from a bad
// file.
template <class Visit>
void for_each_guessed(std::string_view guess, const Catalog& catalog, Visit visit) {
  while (guess.size() >= sizeof(GuessedKey)) {
    const auto key = load<GuessedKey>(guess.data());
    guess.remove_prefix(sizeof key);
    const std::string_view record = guess.substr(0, key.record_bytes);
    if (key.table == id_table || !catalog.has(key.table) ||
        !catalog.table(key.table).is_key_record(record) ||
        key.ts_columns >> catalog.table(key.table).key().size() != 0) {
      throw CallError(Code::bad_arguments, "the guessed keys are malformed");
    }
    visit(catalog.table(key.table), record, key.ts_columns);
    guess.remove_prefix(record.size());
  }
}

}  // namespace bohm::engine
