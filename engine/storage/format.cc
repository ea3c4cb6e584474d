#include "engine/storage/format.h"

#include <fmt/core.h>

#include <array>
#include <bit>

#include "engine/base/checksum.h"
#include "engine/base/random.h"

namespace bohm::engine {
namespace {

static_assert(std::endian::native == std::endian::little, "records are stored as they lie");

constexpr std::size_t word_bytes = 8;
constexpr std::size_t kept_buffer_bytes = 8U << 20U;

struct StoredHeader {
  std::array<char, 8> magic;
  std::uint32_t version;
  std::uint32_t zero;
  std::uint64_t database;
  std::uint64_t number;
  Timestamp ts;
  std::uint64_t salt;
  std::uint64_t spare;
  std::uint64_t sum;

  [[nodiscard]] std::uint64_t right_sum() const {
    return checksum({reinterpret_cast<const char*>(this), sizeof *this - sizeof sum});
  }
};

struct FrameHeader {
  std::uint64_t bytes;
  std::uint64_t sum;

  // Of the two before, the frame's offset and the file's salt. So a frame is told from garbage with
  // no look at its records, and one that a user has stored as a value is never taken for ours.
  std::uint64_t check;

  [[nodiscard]] std::uint64_t right_check(std::uint64_t offset, std::uint64_t salt) const {
    const std::array words{bytes, sum, offset};
    return checksum({reinterpret_cast<const char*>(words.data()), sizeof words}, salt);
  }
  [[nodiscard]] bool is_at(std::uint64_t offset, std::uint64_t salt) const {
    return bytes != 0 && bytes % word_bytes == 0 && check == right_check(offset, salt);
  }
};

struct RecordHeader {
  RecordKind kind;
  std::uint32_t words;
};

static_assert(sizeof(StoredHeader) == 64 && sizeof(FrameHeader) == 24 && sizeof(RecordHeader) == 8);

std::array<char, 8> magic_of(FileKind kind) {
  if (kind == FileKind::log) return {'b', 'o', 'h', 'm', '-', 'l', 'o', 'g'};
  return {'b', 'o', 'h', 'm', '-', 'c', 'k', 'p'};
}

// Into one segment, at what `allocate` returns for its size.
template <class Allocate>
void flatten(capnp::MessageBuilder& message, Allocate allocate) {
  const auto root = message.getRoot<capnp::AnyPointer>().asReader();
  const std::size_t words = 1 + root.targetSize().wordCount;
  char* const bytes = allocate(words * word_bytes);
  std::memset(bytes, 0, words * word_bytes);
  capnp::FlatMessageBuilder(kj::arrayPtr(reinterpret_cast<capnp::word*>(bytes), words))
      .getRoot<capnp::AnyPointer>()
      .set(root);
}

capnp::ReaderOptions options_for(std::size_t words) {
  capnp::ReaderOptions options;
  options.traversalLimitInWords = 4 * words + 1024;
  return options;
}

}  // namespace

std::string file_name(FileKind kind, std::uint64_t number) {
  return fmt::format("{}-{:010}", kind == FileKind::log ? "log" : "checkpoint", number);
}

RecordMessage::RecordMessage(std::string_view bytes)
    : segment_(reinterpret_cast<const capnp::word*>(bytes.data()), bytes.size() / word_bytes),
      reader_(kj::arrayPtr(&segment_, 1), options_for(segment_.size())) {}

FileEncoder::FileEncoder(const FileHeader& header) : salt_(fresh_seed()) {
  StoredHeader stored{magic_of(header.kind), format_version, 0,    header.database,
                      header.number,         header.ts,      salt_};
  stored.sum = stored.right_sum();
  store(buffer_.extend(sizeof stored), stored);
}

char* FileEncoder::extend(RecordKind kind, std::size_t bytes) {
  if (std::exchange(taken_, false)) buffer_.clear(kept_buffer_bytes);
  if (!open_frame_) {
    open_frame_ = buffer_.size();
    buffer_.extend(sizeof(FrameHeader));
  }
  char* const record = buffer_.extend(sizeof(RecordHeader) + bytes);
  store(record, RecordHeader{kind, static_cast<std::uint32_t>(bytes / word_bytes)});
  return record + sizeof(RecordHeader);
}

void FileEncoder::add(const Record& record) {
  copy_bytes(extend(record.kind, record.bytes.size()), record.bytes);
}

void FileEncoder::add(RecordKind kind, capnp::MessageBuilder& message) {
  flatten(message, [&](std::size_t bytes) { return extend(kind, bytes); });
}

void append_segment(ByteBuffer& out, capnp::MessageBuilder& message) {
  flatten(message, [&](std::size_t bytes) { return out.extend(bytes); });
}

std::string_view FileEncoder::take() {
  if (std::exchange(taken_, true)) return {};
  if (const auto frame = std::exchange(open_frame_, std::nullopt)) {
    const std::string_view records = buffer_.view().substr(*frame + sizeof(FrameHeader));
    FrameHeader header{records.size(), checksum(records)};
    header.check = header.right_check(offset_ + *frame, salt_);
    store(buffer_.data() + *frame, header);
  }
  offset_ += buffer_.size();
  return buffer_.view();
}

NewFile::NewFile(Directory& directory, std::string name)
    : directory_(directory),
      name_(std::move(name)),
      temporary_name_(name_ + std::string(temporary_suffix)),
      file_(directory.create(temporary_name_)) {}

NewFile::~NewFile() {
  try {
    if (file_) directory_.remove(temporary_name_);
  } catch (const StorageError&) {  // The next start removes it.
  }
}

// A little at a time, since the log's syncs wait behind whatever the disk has been given.
void NewFile::append(std::string_view bytes) {
  constexpr std::size_t max_unsynced_bytes = 512U << 10U;
  file_->write(std::exchange(size_, size_ + bytes.size()), bytes);
  if (size_ - synced_ < max_unsynced_bytes) return;
  file_->sync();
  synced_ = size_;
}

std::unique_ptr<File> NewFile::keep() {
  file_->sync();
  directory_.rename(temporary_name_, name_);
  file_.reset();
  directory_.sync();
  return directory_.open(name_, Directory::Access::write);
}

FileDecoder::FileDecoder(Directory& directory, FileKind kind, std::uint64_t number)
    : path_((std::filesystem::path(directory.path()) / file_name(kind, number)).native()),
      file_(directory.open(file_name(kind, number), Directory::Access::read)),
      size_(file_->size()),
      header_{.kind = kind, .number = number},
      frame_begin_(sizeof(StoredHeader)),
      frame_end_(sizeof(StoredHeader)) {
  read_header();
}

void FileDecoder::read_header() {
  StoredHeader stored{};
  if (size_ < sizeof stored) throw_damage(size_, "it ends inside its header");
  file_->read(0, {reinterpret_cast<char*>(&stored), sizeof stored});
  if (stored.magic != magic_of(header_.kind)) throw_damage(0, "it does not begin as it should");
  const bool newer = stored.version > format_version;
  const std::string versions =
      fmt::format("is in format {}, which is newer than format {} of this bohm", stored.version,
                  format_version);
  if (stored.sum != stored.right_sum()) {
    throw_damage(0,
                 "its header fails its checksum" + (newer ? ", and says that it " + versions : ""));
  }
  if (newer) throw NewerFormat(fmt::format("{} {}: run a later release", path_, versions));
  if (stored.number != header_.number) {
    throw_damage(0, "it was written as " + file_name(header_.kind, stored.number));
  }
  header_.database = stored.database;
  header_.ts = stored.ts;
  salt_ = stored.salt;
}

std::string_view FileDecoder::bytes_at(std::uint64_t offset, std::size_t bytes) {
  constexpr std::size_t least_read_bytes = 64U << 10U;
  if (offset < window_offset_ || offset + bytes > window_offset_ + window_.size()) {
    const std::size_t size = std::min(std::max(bytes, least_read_bytes), size_ - offset);
    window_.clear(kept_buffer_bytes);
    window_offset_ = offset;
    file_->read(offset, {window_.extend(size), size});
  }
  return window_.view().substr(offset - window_offset_, bytes);
}

bool FileDecoder::read_frame() {
  const std::uint64_t records = frame_end_ + sizeof(FrameHeader);
  if (records > size_) return false;
  const auto header = load<FrameHeader>(bytes_at(frame_end_, sizeof(FrameHeader)).data());
  if (!header.is_at(frame_end_, salt_) || header.bytes > size_ - records) return false;
  const std::string_view bytes = bytes_at(records, header.bytes);
  if (checksum(bytes) != header.sum) return false;
  records_ = bytes;
  frame_begin_ = std::exchange(frame_end_, records + header.bytes);
  return true;
}

std::optional<Record> FileDecoder::next() {
  if (records_.empty() && !read_frame()) return std::nullopt;
  const auto header = load<RecordHeader>(records_.data());
  records_.remove_prefix(sizeof header);
  const std::size_t bytes = header.words * word_bytes;
  if (bytes > records_.size()) throw_damage(frame_begin_, "a record is longer than its frame");
  return Record{header.kind, std::exchange(records_, records_.substr(bytes)).substr(0, bytes)};
}

void FileDecoder::seek(std::uint64_t frame) {
  frame_begin_ = frame_end_ = frame;
  records_ = {};
}

FileDecoder::Rest FileDecoder::rest() {
  Rest found;
  for (std::uint64_t at = frame_end_; at < size_ && !found.has_later_frame; at += word_bytes) {
    const std::string_view bytes = bytes_at(at, std::min(sizeof(FrameHeader), size_ - at));
    const std::size_t last = bytes.substr(0, word_bytes).find_last_not_of('\0');
    if (last == std::string_view::npos) continue;
    found.bytes = at + last + 1 - frame_end_;
    found.has_later_frame = at != frame_end_ && bytes.size() == sizeof(FrameHeader) &&
                            load<FrameHeader>(bytes.data()).is_at(at, salt_);
  }
  return found;
}

void FileDecoder::throw_damage(std::uint64_t offset, std::string_view what) const {
  throw StorageError(fmt::format("{} is damaged at offset {}: {}", path_, offset, what));
}

}  // namespace bohm::engine
