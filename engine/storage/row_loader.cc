#include "engine/storage/row_loader.h"

#include <fmt/core.h>

#include <memory_resource>

#include "engine/store/once.h"
#include "schema/disk.capnp.h"

namespace bohm::engine {

class RowLoader::Worker {
 public:
  explicit Worker(RowLoader& loader)
      : loader_(loader),
        store_(loader.store_),
        file_(loader.directory_, FileKind::checkpoint, loader.checkpoint_.header.number),
        heap_(store_.heap()) {}

  void load(std::size_t block) {
    file_.seek(loader_.checkpoint_.blocks[block]);
    const std::optional<Record> record = file_.next();
    if (!record) file_.throw_damage(file_.frame_end(), "a frame fails its checksum");
    RecordMessage message(record->bytes);
    const auto rows = message.root<schema::disk::Rows>();
    const Table& table = loader_.application_->catalog.table(TableId{rows.getTable()});
    sort_by_shard(table, view_of(rows.getRecords()));

    for (std::size_t turn = 0; turn < shard_count; ++turn) {
      const std::size_t shard = (block * 29 + turn) % shard_count;  // Threads start far apart.
      const std::lock_guard lock(loader_.shard_locks_[shard]);
      insert(table, static_cast<ShardId>(shard));
    }
  }

 private:
  struct Item {
    Key key;
    std::string_view rest;
  };

  std::string_view take_sized(std::string_view& records) const {
    std::size_t size = 0;
    for (unsigned shift = 0; shift < 35 && !records.empty(); shift += 7) {
      const auto byte = static_cast<std::uint8_t>(records.front());
      records.remove_prefix(1);
      size |= std::size_t{byte & 0x7FU} << shift;
      if (byte >= 0x80) continue;
      if (size > records.size()) break;
      return std::exchange(records, records.substr(size)).substr(0, size);
    }
    file_.throw_damage(file_.frame_begin(), "a row is cut short");
  }

  void sort_by_shard(const Table& table, std::string_view records) {
    wide_keys_.release();
    std::size_t largest_bytes = 0;
    while (!records.empty()) {
      const std::string_view key_record = take_sized(records);
      const std::string_view rest = take_sized(records);
      const bool fits =
          table.id() == id_table ? Remembered::is_well_formed(rest) : table.is_rest_record(rest);
      if (!fits || !table.is_key_record(key_record)) {
        file_.throw_damage(file_.frame_begin(), "a row does not fit its table");
      }
      Key key = encoder_.from_record(table, key_record);
      if (key.wide) {
        key = key.moved_to(wide_keys_.allocate(key.wide_key().total_bytes(), alignof(WideKey)));
      }
      by_shard_[number(key.shard())].push_back({key, rest});
      largest_bytes = std::max(largest_bytes, rest.size());
    }
    if (table.id() != id_table) store_.note_row(table.id(), largest_bytes);
  }

  void insert(const Table& table, ShardId shard) {
    constexpr std::size_t lookahead = 24;
    std::vector<Item>& items = by_shard_[number(shard)];
    HashIndex& index = store_.index(table.id(), shard);
    HashIndex::Writer writer{heap_, store_.garbage(), BatchNumber{}};
    const SizeClass size = store_.version_class(table.id());
    const std::size_t room_bytes = store_.room_bytes(table.id());

    for (std::size_t at = 0; at < items.size() + lookahead; ++at) {
      if (at < items.size()) index.line(items[at].key).prefetch_first();
      if (at < lookahead) continue;
      const auto& [key, rest] = items[at - lookahead];
      auto* const version = new (heap_.allocate(size)) Version;
      version->become_placeholder(loader_.checkpoint_.header.ts);
      copy_bytes(version->resize(rest.size(), table.layout(), room_bytes, heap_), rest);
      version->fill(Version::State::present);
      if (index.push(key, version, writer) != nullptr) {
        file_.throw_damage(file_.frame_begin(), "it has a key twice");
      }
    }
    store_.count_versions(std::ssize(items));
    items.clear();
  }

  RowLoader& loader_;
  Store& store_;
  FileDecoder file_;
  HeapCache heap_;
  KeyEncoder encoder_;
  std::pmr::monotonic_buffer_resource wide_keys_;
  std::array<std::vector<Item>, shard_count> by_shard_;
};

RowLoader::RowLoader(Directory& directory, const CheckpointFile& checkpoint, Store& store)
    : directory_(directory),
      checkpoint_(checkpoint),
      store_(store),
      application_(store.watermark().application()) {
  for (const auto& [table, rows] : checkpoint.rows) {
    if (!application_->catalog.has(table)) {
      throw StorageError(fmt::format("{} has rows of no table", checkpoint.header.name()));
    }
    for (std::size_t shard = 0; shard < shard_count; ++shard) {
      store.index(table, static_cast<ShardId>(shard)).reserve(rows / shard_count, store.heap());
    }
  }
  store.watermark().start_at(checkpoint.header.ts, checkpoint.clock);
}

void RowLoader::run() {
  Worker worker(*this);
  for (std::size_t block = 0; (block = blocks_taken_++) < checkpoint_.blocks.size();) {
    worker.load(block);
  }
}

double RowLoader::progress() const {
  const auto blocks = static_cast<double>(checkpoint_.blocks.size());
  return std::min(1.0, static_cast<double>(blocks_taken_) / std::max(blocks, 1.0));
}

}  // namespace bohm::engine
