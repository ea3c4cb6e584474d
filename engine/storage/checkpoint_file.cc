#include "engine/storage/checkpoint_file.h"

#include "schema/disk.capnp.h"

namespace bohm::engine {

CheckpointFile::CheckpointFile(Directory& directory, std::uint64_t number) {
  FileDecoder file(directory, FileKind::checkpoint, number);
  header = file.header();
  bytes = file.size();

  const auto expect = [&](RecordKind kind, RecordKind other) {
    const std::optional<Record> record = file.next();
    if (!record) file.throw_damage(file.frame_end(), "a frame is cut short or fails its checksum");
    if (record->kind != kind && record->kind != other) {
      file.throw_damage(file.frame_begin(), "a record is out of place");
    }
    return *record;
  };
  try {
    const Record stored = expect(RecordKind::application, RecordKind::application);
    application.resize(stored.bytes.size() / sizeof application[0]);
    copy_bytes(reinterpret_cast<char*>(application.data()), stored.bytes);

    RecordMessage times(expect(RecordKind::clock, RecordKind::clock).bytes);
    clock = {times.root<schema::disk::Clock>().getTimeUs(),
             times.root<schema::disk::Clock>().getIdsExpireUs()};

    for (std::uint64_t frame = file.frame_begin();;) {
      const Record record = expect(RecordKind::rows, RecordKind::end);
      if (record.kind == RecordKind::end) break;
      RecordMessage message(record.bytes);
      const auto block = message.root<schema::disk::Rows>();
      if (std::exchange(frame, file.frame_begin()) == file.frame_begin() ||
          block.getCount() > block.getRecords().size() / sizeof(capnp::word)) {
        file.throw_damage(frame, "its rows are malformed");
      }
      rows[TableId{block.getTable()}] += block.getCount();
      blocks.push_back(frame);
    }
  } catch (const kj::Exception&) {
    file.throw_damage(file.frame_begin(), "a record is malformed");
  }
}

}  // namespace bohm::engine
