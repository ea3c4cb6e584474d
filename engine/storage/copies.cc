#include "engine/storage/copies.h"

#include <fmt/format.h>

#include <functional>

#include "engine/base/random.h"
#include "engine/storage/log_reader.h"
#include "schema/batch.capnp.h"

namespace bohm::engine {
namespace {

constexpr std::size_t copied_frame_bytes = 1U << 20U;

void begin_copy(Directory& directory) {
  std::vector<std::string> names = directory.list();
  std::erase(names, "lost+found");
  if (!names.empty()) {
    throw StorageError(fmt::format("{} is not empty: name a new directory", directory.path()));
  }
  directory.create(std::string(incomplete_marker))->sync();
  directory.sync();
}

void end_copy(Directory& directory) {
  directory.sync();
  directory.remove(std::string(incomplete_marker));
  directory.sync();
}

void copy_checkpoint(Directory& from, Directory& to, const FileHeader& header) {
  FileDecoder source(from, FileKind::checkpoint, header.number);
  FileEncoder encoder(header);
  NewFile file(to, header.name());
  for (bool ended = false; !ended;) {
    const std::optional<Record> record = source.next();
    if (!record) source.throw_damage(source.frame_end(), "a frame fails its checksum");
    encoder.add(*record);
    file.append(encoder.take());
    ended = record->kind == RecordKind::end;
  }
  file.keep();
}

void add_beginning_of(FileEncoder& out, const Record& batch, Timestamp until) {
  RecordMessage source(batch.bytes);
  capnp::MallocMessageBuilder message;
  message.setRoot(source.root<schema::Batch>());
  auto cut = message.getRoot<schema::Batch>();
  auto transactions = cut.disownTransactions();
  transactions.truncate(static_cast<unsigned>(number(until) + 1 - cut.getFirstTs()));
  auto arguments = cut.disownArguments();
  arguments.truncate(transactions.get()[transactions.get().size() - 1].getArgumentsEnd());
  cut.adoptTransactions(std::move(transactions));
  cut.adoptArguments(std::move(arguments));
  out.add(RecordKind::batch, message);
}

// Visits the records up to the batch that has `until`. Returns the last transaction that it saw.
Timestamp read_until(Directory& from, const Listing& listing, const Base& base, Timestamp until,
                     const std::function<void(const Record&, Timestamp)>& visit) {
  LogReader log(from, listing, base.segment);
  for (bool has_application = base.checkpoint.has_value(); log.ts() < until || !has_application;
       has_application = true) {
    const std::optional<Record> record = log.next();
    if (!record) break;
    visit(*record, log.ts());
  }
  return log.ts();
}

// A checkpoint right at `until` is the last choice, since it has any change of the application that
// came after that call.
Base base_for(Directory& from, const Listing& listing, Timestamp until) {
  std::optional<Base> exact;
  std::optional<Timestamp> oldest;
  std::vector<std::string> faults;
  for (const std::uint64_t candidate : listing.bases()) {
    try {
      Base base(from, candidate);
      oldest = base.segment.ts;
      if (*oldest == until) exact = base;
      if (*oldest >= until) continue;
      const Timestamp reached = read_until(from, listing, base, until, [](auto...) {});
      if (reached >= until) return base;
      faults.push_back(fmt::format("its log ends at ts {}", number(reached)));
      break;
    } catch (const StorageError& error) {
      faults.emplace_back(error.what());
    }
  }
  if (exact) return *std::move(exact);
  if (oldest > until) faults.push_back(fmt::format("its oldest is at ts {}", number(*oldest)));
  if (faults.empty()) faults.emplace_back("it holds no checkpoint, and no log from the beginning");
  throw StorageError(fmt::format("{} does not have the state at ts {}: {}", from.path(),
                                 number(until), fmt::join(faults, "; ")));
}

}  // namespace

BackupWriter::BackupWriter(Directory& directory) : directory_(directory) {
  begin_copy(directory);
  file_ = directory.create(file_name(FileKind::checkpoint, backup_number));
}

void BackupWriter::append(std::string_view piece) {
  file_->write(std::exchange(bytes_, bytes_ + piece.size()), piece);
}

Timestamp BackupWriter::finish() {
  file_->sync();
  const Timestamp ts = begin_log_after_backup(directory_);
  end_copy(directory_);
  return ts;
}

Timestamp begin_log_after_backup(Directory& directory) {
  const FileHeader segment = Base(directory, backup_number).segment;
  NewFile log(directory, segment.name());
  log.append(FileEncoder(segment).take());
  log.keep();
  return segment.ts;
}

void restore(Directory& from, Directory& to, Timestamp until) {
  const Listing listing(from);
  const Base base = base_for(from, listing, until);
  begin_copy(to);

  FileHeader header = base.segment;
  header.database = fresh_seed();
  if (base.checkpoint) {
    copy_checkpoint(from, to, {FileKind::checkpoint, header.database, header.number, header.ts});
  }
  FileEncoder encoder(header);
  NewFile log(to, header.name());
  const Timestamp reached =
      read_until(from, listing, base, until, [&](const Record& record, Timestamp ts) {
        if (ts > until) return add_beginning_of(encoder, record, until);
        encoder.add(record);
        if (encoder.pending_bytes() >= copied_frame_bytes) log.append(encoder.take());
      });
  if (reached < until) throw StorageError(from.path() + " has changed while it was being read");
  log.append(encoder.take());
  encoder.add(filler_record);
  log.append(encoder.take());
  log.keep();
  end_copy(to);
}

}  // namespace bohm::engine
