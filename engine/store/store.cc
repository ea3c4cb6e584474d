#include "engine/store/store.h"

#include "engine/store/once.h"

namespace bohm::engine {

Store::Store(const std::shared_ptr<const Application>& application)
    : indexes_(reinterpret_cast<HashIndex*>(
          arena_.allocate((1 + max_tables) * shard_count * sizeof(HashIndex)))),
      watermark_(application) {
  change_tables({}, application->catalog, {});
}

void Store::change_tables(const Catalog& from, const Catalog& to, Timestamp ts) {
  constexpr std::size_t max_room_bytes = 232;
  for (; table_count_ < to.id_count(); ++table_count_) {
    const auto id = static_cast<TableId>(table_count_);
    std::size_t row_bytes = to.has(id) ? to.table(id).short_row_bytes() : 0;
    if (id == id_table) row_bytes = Remembered::fixed_bytes + cell_bytes + 1;  // With a number.
    const bool fits = row_bytes >= sizeof(char*) && row_bytes <= max_room_bytes;
    const SizeClass size = size_class(sizeof(Version) + (fits ? row_bytes : sizeof(char*)));
    room_bytes_.at(table_count_) = static_cast<std::uint8_t>(class_bytes(size) - sizeof(Version));
    std::uninitialized_default_construct_n(indexes_ + table_count_ * shard_count, shard_count);
  }
  for (const auto& table : to.tables()) {
    const auto old = from.find(table->name());
    const auto is_replaced = [&](const Column& column) {
      const Column* const before = old->find_column(column.name());
      return before != nullptr && !column.can_hold(*before);
    };
    if (!old || old->id() != table->id() || std::ranges::any_of(table->columns(), is_replaced)) {
      watermark_.start_table(table->id(), ts);
    }
  }
  for (const auto& table : from.tables()) {
    if (to.has(table->id())) continue;
    for (Garbage& each : garbage_) each.dropped.push_back({table->id(), !table->narrow_key(), ts});
  }
}

}  // namespace bohm::engine
