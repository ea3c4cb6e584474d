#include "engine/store/store.h"

namespace bohm::engine {

Store::Store(const Catalog& catalog) : indexes_(catalog.tables().size() * shard_count) {
  constexpr std::size_t max_room_bytes = 232;
  for (const auto& table : catalog.tables()) {
    const std::size_t row_bytes = table->short_row_bytes();
    const bool fits = row_bytes >= sizeof(char*) && row_bytes <= max_room_bytes;
    const SizeClass size = size_class(sizeof(Version) + (fits ? row_bytes : sizeof(char*)));
    room_bytes_.push_back(class_bytes(size) - sizeof(Version));
  }
}

}  // namespace bohm::engine
