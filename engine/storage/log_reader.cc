#include "engine/storage/log_reader.h"

#include <fmt/core.h>

#include "schema/batch.capnp.h"

namespace bohm::engine {

std::string LogEnd::describe_tear() const {
  return fmt::format(
      "{} ends in {} bytes that are no whole frame, at offset {} and after ts {}, as when a write "
      "is cut off by a crash",
      segment.name(), torn_bytes, offset, number(ts));
}

LogReader::LogReader(Directory& directory, const Listing& listing, const FileHeader& first)
    : directory_(directory),
      listing_(listing),
      end_{.segment = first, .ts = first.ts, .leftovers = listing.leftovers} {
  for (const std::uint64_t segment : listing.segments) {
    if (segment < first.number) continue;
    total_bytes_ +=
        directory.open(file_name(FileKind::log, segment), Directory::Access::read)->size();
  }
}

std::optional<Record> LogReader::next() {
  try {
    return read_record();
  } catch (const StorageError& error) {
    const bool has_state = end_.segment.number != first_segment || bytes_read_ != 0;
    throw StorageError(
        fmt::format("{}. {}", error.what(),
                    ways_out(directory_, has_state ? std::optional(ts()) : std::nullopt)));
  }
}

std::optional<Record> LogReader::read_record() {
  for (;;) {
    if (!file_) open_segment();
    const std::optional<Record> record = file_->next();
    if (!record) {
      check_end();
      return std::nullopt;
    }
    end_.last_frame = {end_.segment.number, file_->frame_begin(), file_->frame_end()};
    if (record->kind == RecordKind::end) {
      end_.segment = {FileKind::log, end_.segment.database, end_.segment.number + 1, end_.ts};
      file_.reset();
      continue;
    }
    if (record->kind == RecordKind::batch) {
      follow(*record);
    } else if (record->kind != RecordKind::application && record->kind != RecordKind::outcomes) {
      file_->throw_damage(file_->frame_begin(), "a record is of an unknown kind");
    }
    bytes_read_ += record->bytes.size();
    return record;
  }
}

void LogReader::open_segment() {
  if (!listing_.segments.contains(end_.segment.number)) {
    throw StorageError(fmt::format("{} is missing from {}, or is empty: it has the log after ts {}",
                                   end_.segment.name(), directory_.path(), number(ts())));
  }
  const FileHeader& header = file_.emplace(directory_, FileKind::log, end_.segment.number).header();
  if (header.database != end_.segment.database) {
    throw StorageError(
        fmt::format("{} belongs to another database than the file before it", file_->path()));
  }
  if (header.ts != ts()) {
    file_->throw_damage(
        0, fmt::format("it goes on from ts {}, not from ts {}", number(header.ts), number(ts())));
  }
}

void LogReader::follow(const Record& batch) {
  try {
    RecordMessage message(batch.bytes);
    const auto root = message.root<schema::Batch>();
    if (root.getFirstTs() == number(ts()) + 1) {
      end_.ts = ts() + root.getTransactions().size();
      return;
    }
  } catch (const kj::Exception&) {
  }
  file_->throw_damage(file_->frame_begin(), "a batch is malformed, or out of order");
}

void LogReader::check_end() {
  const std::uint64_t last = end_.segment.number;
  const FileDecoder::Rest rest = file_->rest();
  bool goes_on = rest.has_later_frame ||
                 listing_.segments.upper_bound(last + 1) != listing_.segments.end() ||
                 listing_.checkpoints.upper_bound(last) != listing_.checkpoints.end();
  if (!goes_on && listing_.segments.contains(last + 1)) {
    goes_on = !was_only_begun(last + 1);
    end_.leftovers.push_back(file_name(FileKind::log, last + 1));
  }
  // The first segment is made with its first frame.
  if (goes_on || (last == first_segment && bytes_read_ == 0)) {
    file_->throw_damage(file_->frame_end(),
                        "a frame is cut short or fails its checksum, and it is not the last");
  }
  end_.salt = file_->salt();
  end_.offset = file_->frame_end();
  end_.torn_bytes = rest.bytes;
}

bool LogReader::was_only_begun(std::uint64_t segment) {
  FileDecoder next(directory_, FileKind::log, segment);
  return next.header().ts == ts() && next.header().database == end_.segment.database &&
         next.size() == next.frame_end();
}

std::string LogReader::place() const {
  return fmt::format("{} at offset {}", file_->path(), file_->frame_begin());
}

}  // namespace bohm::engine
