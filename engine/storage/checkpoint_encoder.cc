#include "engine/storage/checkpoint_encoder.h"

#include "engine/base/check.h"
#include "engine/storage/application_record.h"
#include "schema/disk.capnp.h"

namespace bohm::engine {
namespace {

constexpr std::size_t block_bytes = 256U << 10U;  // Of rows, in one record.
constexpr std::size_t max_piece_bytes = 1U << 20U;

void add_sized(ByteBuffer& out, std::string_view record) {
  std::size_t size = record.size();
  for (; size >= 0x80; size >>= 7U) *out.extend(1) = static_cast<char>(size | 0x80U);
  char* const at = out.extend(1 + record.size());
  *at = static_cast<char>(size);
  copy_bytes(at + 1, record);
}

}  // namespace

CheckpointEncoder::CheckpointEncoder(Store& store)
    : store_(store),
      pin_(store.watermark()),
      file_({FileKind::checkpoint, fresh_seed(), backup_number, pin_.ts()}) {}

void CheckpointEncoder::place_before(const FileHeader& segment) {
  BOHM_CHECK(segment.ts == ts());
  file_ = FileEncoder({FileKind::checkpoint, segment.database, segment.number, segment.ts});
}

bool CheckpointEncoder::next(ByteBuffer& out) {
  if (unsent_.empty()) {
    if (!std::exchange(begun_, true)) {
      add_beginning();
    } else if (!add_rows()) {
      file_.add({RecordKind::end});
      ended_ = true;
    }
    unsent_ = file_.take();
  }
  const std::string_view piece = unsent_.substr(0, max_piece_bytes);
  out.append(piece);
  unsent_.remove_prefix(piece.size());
  return !ended_;
}

void CheckpointEncoder::add_beginning() {
  pin_.await();
  add_application(file_, pin_.application());
  capnp::MallocMessageBuilder message;
  auto clock = message.initRoot<schema::disk::Clock>();
  clock.setTimeUs(pin_.clock().time_us);
  clock.setIdsExpireUs(pin_.clock().ids_expire_us);
  file_.add(RecordKind::clock, message);
}

bool CheckpointEncoder::add_rows() {
  const Catalog& catalog = pin_.application().catalog;
  for (; table_ < catalog.id_count(); ++table_, cursor_.reset()) {
    const auto id = static_cast<TableId>(table_);
    if (!catalog.has(id)) continue;
    if (!cursor_) cursor_.emplace(store_, pin_, catalog.table(id));

    records_.clear();
    std::uint32_t count = 0;
    for (; records_.size() < block_bytes; ++count) {
      const auto [key, rest] = cursor_->next();
      if (key.empty()) break;
      add_sized(records_, key);
      add_sized(records_, rest);
    }
    if (count == 0) continue;

    capnp::MallocMessageBuilder message;
    auto rows = message.initRoot<schema::disk::Rows>();
    rows.setTable(number(id));
    rows.setCount(count);
    rows.setRecords(data_of(records_.view()));
    file_.add(RecordKind::rows, message);
    return true;
  }
  return false;
}

}  // namespace bohm::engine
