// What a server reads from its disk: logs, checkpoints, its membership, and plugins.
#include "actors/verify.h"
#include "engine/catalog/table.h"
#include "engine/plugin/image.h"
#include "engine/storage/format.h"
#include "engine/storage/membership.h"
#include "tests/fuzz/targets.h"
#include "tests/storage/simulated_disk.h"

namespace bohm::fuzz {
namespace {

// Takes a record, as it lies in a frame, off `input`.
std::optional<engine::Record> take_record(std::string_view& input) {
  constexpr std::size_t word_bytes = 8;
  if (input.size() < word_bytes) return std::nullopt;
  const std::size_t bytes = engine::load<std::uint32_t>(input.data() + 4) * word_bytes;
  if (bytes > input.size() - word_bytes) return std::nullopt;
  const engine::Record record{engine::load<engine::RecordKind>(input.data()),
                              input.substr(word_bytes, bytes)};
  input.remove_prefix(word_bytes + bytes);
  return record;
}

// A file with the right checksums, of the records up to the first `end`.
std::string take_file(const engine::FileHeader& header, std::string_view& input) {
  engine::FileEncoder encoder(header);
  std::string file(encoder.take());
  while (const std::optional<engine::Record> record = take_record(input)) {
    encoder.add(*record);
    file += encoder.take();
    if (record->kind == engine::RecordKind::end) break;
  }
  return file;
}

}  // namespace

// A timestamp, the records of a checkpoint there unless that is zero, those of a log, and a torn
// end. They are recovered in full, as by `bohm verify`.
bool records(std::string_view input) {
  if (input.size() < sizeof(engine::Timestamp)) return false;
  engine::FileHeader header{engine::FileKind::checkpoint, 1, engine::first_segment,
                            engine::load<engine::Timestamp>(input.data())};
  input.remove_prefix(sizeof(engine::Timestamp));

  test::Contents files;
  if (header.ts != engine::Timestamp{}) {
    header.number = engine::backup_number;
    files[header.name()] = take_file(header, input);
  }
  header.kind = engine::FileKind::log;
  files[header.name()] = take_file(header, input);
  files[header.name()] += input;

  const test::Disk disk = test::SimulatedDisk::holding(files);
  const actors::Verdict verdict = actors::verify(disk);
  BOHM_CHECK(verdict.can_be_served || !verdict.faults.empty());
  BOHM_CHECK(disk->contents() == files);
  return verdict.can_be_served;
}

// A line with the name of a directory's only file, then its bytes just as they are.
bool directory(std::string_view input) {
  const std::string name(take_line(input));
  const test::Disk disk = test::SimulatedDisk::holding({{name, std::string(input)}});
  std::optional<engine::Membership> membership;
  try {
    membership = engine::Membership::read(*disk);
  } catch (const engine::StorageError&) {
    return false;
  }
  if (!membership) return actors::verify(disk).can_be_served;

  membership->write(*disk);
  const engine::Membership again = engine::Membership::read(*disk).value();
  BOHM_CHECK(again.name == membership->name && again.id == membership->id &&
             again.state == membership->state);
  return true;
}

// It is only looked at, and never loaded.
bool plugin_image(std::string_view input) {
  std::string image(input);
  try {
    engine::prepare_plugin_image(image);
  } catch (const engine::DefinitionError&) {
    return false;
  }
  BOHM_CHECK(image.size() == input.size());
  return true;
}

}  // namespace bohm::fuzz
