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

inline void add_to_guess(ByteBuffer& guess, const Key& key) {
  const std::string_view record = key.bytes();
  char* const at = guess.extend(4 + record.size());
  store(at, key.table);
  store(at + 2, static_cast<std::uint16_t>(record.size()));
  copy_bytes(at + 4, record);
}

// Calls visit(table, key_record) for each key. Throws CallError, for a guess from a bad file.
template <class Visit>
void for_each_guessed(std::string_view guess, const Catalog& catalog, Visit visit) {
  while (!guess.empty()) {
    const std::size_t size = guess.size() < 4 ? 0 : load<std::uint16_t>(guess.data() + 2);
    const TableId table = size == 0 ? id_table : load<TableId>(guess.data());
    if (table == id_table || !catalog.has(table) || size > guess.size() - 4 ||
        !catalog.table(table).is_key_record(guess.substr(4, size))) {
      throw CallError(Code::bad_arguments, "the guessed keys are malformed");
    }
    visit(catalog.table(table), guess.substr(4, size));
    guess.remove_prefix(4 + size);
  }
}

}  // namespace bohm::engine
