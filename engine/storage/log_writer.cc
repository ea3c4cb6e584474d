#include "engine/storage/log_writer.h"

#include "engine/storage/application_record.h"
#include "engine/storage/outcomes_record.h"

namespace bohm::engine {
namespace {

// A sync costs more when the file grows, so zeros are laid ahead of small frames.
constexpr std::size_t small_frame_bytes = 8U << 10U;
constexpr std::size_t zeros_ahead_bytes = 128U << 10U;

// After a failed sync the cache may show bytes that the disk lacks, and only a new write sends
// them.
void write_again(File& file, std::uint64_t begin, std::uint64_t end) {
  std::string bytes(end - begin, '\0');
  file.read(begin, bytes);
  file.write(begin, bytes);
  file.sync();
}

}  // namespace

void LogWriter::create(Directory& directory, const Application& application) {
  const FileHeader header{FileKind::log, fresh_seed(), first_segment, Timestamp{}};
  FileEncoder encoder(header);
  add_application(encoder, application);
  NewFile file(directory, header.name());
  file.append(encoder.take());
  file.keep();
}

LogWriter::LogWriter(std::shared_ptr<Directory> directory, const LogEnd& end,
                     std::size_t segment_bytes)
    : directory_(std::move(directory)),
      segment_bytes_(segment_bytes),
      segment_(end.segment),
      file_(directory_->open(segment_.name(), Directory::Access::write)),
      encoder_(end.salt, end.offset),
      file_bytes_(end.offset),
      ts_(end.ts) {
  for (const std::string& name : end.leftovers) directory_->remove(name);
  directory_->sync();
  if (const LogEnd::Frame frame = end.last_frame; frame.segment != 0) {
    write_again(
        *directory_->open(file_name(FileKind::log, frame.segment), Directory::Access::write),
        frame.begin, frame.end);
  }
  file_->truncate(end.offset);
  file_->sync();
  if (end.last_frame.segment == segment_.number) encoder_.add(filler_record);
}

void LogWriter::add(const Batch& batch) {
  if (batch.changes_application) add_application(encoder_, *batch.application);
  if (!batch.tasks().empty()) encoder_.add({RecordKind::batch, batch.message_bytes()});
  ts_ = batch.last_ts();
}

void LogWriter::add_outcomes(const Batch& executed) {
  std::array<capnp::word, 512> room{};
  capnp::MallocMessageBuilder message(kj::arrayPtr(room.data(), room.size()));
  write_outcomes(message, executed);
  encoder_.add(RecordKind::outcomes, message);
}

void LogWriter::renumber(const Application& application) { add_application(encoder_, application); }

void LogWriter::sync() {
  const std::uint64_t offset = encoder_.offset();
  const std::string_view frame = encoder_.take();
  if (frame.empty()) return;
  file_->write(offset, frame);
  if (const std::uint64_t end = encoder_.offset(); end > file_bytes_) {
    const std::size_t ahead =
        frame.size() < small_frame_bytes ? std::min(zeros_ahead_bytes, segment_bytes_ / 4) : 0;
    if (ahead != 0) file_->write(end, std::string(ahead, '\0'));
    file_bytes_ = end + ahead;
  }
  file_->sync();
  written_bytes_ += frame.size();
}

void LogWriter::start_segment() {
  sync();
  const FileHeader header{FileKind::log, segment_.database, segment_.number + 1, ts_};
  FileEncoder encoder(header);
  NewFile next(*directory_, header.name());
  next.append(encoder.take());
  std::unique_ptr<File> file = next.keep();

  const std::uint64_t offset = encoder_.offset();
  encoder_.add({RecordKind::end});
  file_->write(offset, encoder_.take());
  file_->truncate(encoder_.offset());
  file_->sync();

  segment_ = header;
  file_ = std::move(file);
  encoder_ = std::move(encoder);
  file_bytes_ = encoder_.offset();
}

}  // namespace bohm::engine
