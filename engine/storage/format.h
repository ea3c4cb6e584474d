// What the log's segments and the checkpoints have in common: a header, then checksummed frames,
// each of one or more records. docs/formats.md is the specification.
#pragma once

#include <capnp/message.h>

#include <optional>

#include "engine/base/bytes.h"
#include "engine/base/ids.h"
#include "engine/storage/disk.h"

namespace bohm::engine {

inline constexpr std::uint32_t format_version = 1;

// A later release has written the file. Unlike damage, that is no reason to use an older one.
class NewerFormat : public StorageError {
 public:
  using StorageError::StorageError;
};

enum class FileKind { log, checkpoint };

// A checkpoint has the state at the start of the segment of the same number. Before the first
// segment there is nothing.
inline constexpr std::uint64_t first_segment = 1;
inline constexpr std::uint64_t backup_number = 2;
[[nodiscard]] std::string file_name(FileKind kind, std::uint64_t number);
inline constexpr std::string_view temporary_suffix = ".tmp";
inline constexpr std::string_view incomplete_marker = "incomplete";

struct FileHeader {
  FileKind kind;
  std::uint64_t database;  // Drawn when a directory is made, so that its files are not mixed up.
  std::uint64_t number;
  Timestamp ts;  // The last transaction before the segment, or in the checkpoint.

  [[nodiscard]] std::string name() const { return file_name(kind, number); }
};

enum class RecordKind : std::uint32_t { application = 1, batch, outcomes, clock, rows, end };

struct Record {
  RecordKind kind;
  std::string_view bytes;  // Whole words, aligned.
};

// It says nothing. Behind it, damage to a frame is not taken for a torn write.
inline constexpr Record filler_record{RecordKind::outcomes, {"\0\0\0\0\0\0\0\0", 8}};

// Reads a record as a message, of which a wrong part throws kj::Exception.
class RecordMessage {
 public:
  explicit RecordMessage(std::string_view bytes);

  template <class Root>
  [[nodiscard]] typename Root::Reader root() {
    return reader_.getRoot<Root>();
  }

 private:
  kj::ArrayPtr<const capnp::word> segment_;
  capnp::SegmentArrayMessageReader reader_;
};

// Appends the bytes of a record that holds `message`.
void append_segment(ByteBuffer& out, capnp::MessageBuilder& message);

[[nodiscard]] inline std::string_view view_of(capnp::Data::Reader data) {
  return {data.asChars().begin(), data.size()};
}
[[nodiscard]] inline capnp::Data::Reader data_of(std::string_view bytes) {
  return {reinterpret_cast<const kj::byte*>(bytes.data()), bytes.size()};
}

// Makes the bytes of one file, in order.
class FileEncoder {
 public:
  explicit FileEncoder(const FileHeader& header);
  FileEncoder(std::uint64_t salt, std::uint64_t offset) : salt_(salt), offset_(offset) {}

  // To the frame that is open, or to a new one.
  void add(const Record& record);
  void add(RecordKind kind, capnp::MessageBuilder& message);

  // Closes that frame, and hands out what belongs at offset(). It lasts until the next add().
  [[nodiscard]] std::string_view take();

  [[nodiscard]] std::uint64_t offset() const { return offset_; }
  [[nodiscard]] std::size_t pending_bytes() const { return taken_ ? 0 : buffer_.size(); }

 private:
  [[nodiscard]] char* extend(RecordKind kind, std::size_t bytes);

  std::uint64_t salt_;
  std::uint64_t offset_ = 0;
  ByteBuffer buffer_;
  bool taken_ = false;
  std::optional<std::size_t> open_frame_;
};

// A file that gets its name only once it is whole and durable.
class NewFile {
 public:
  NewFile(Directory& directory, std::string name);
  NewFile(const NewFile&) = delete;
  NewFile& operator=(const NewFile&) = delete;
  ~NewFile();  // Removes it, unless it was kept.

  void append(std::string_view bytes);
  std::unique_ptr<File> keep();

  [[nodiscard]] std::uint64_t size() const { return size_; }

 private:
  Directory& directory_;
  std::string name_;
  std::string temporary_name_;
  std::unique_ptr<File> file_;
  std::uint64_t size_ = 0;
  std::uint64_t synced_ = 0;
};

// Reads one file's records. Throws StorageError.
class FileDecoder {
 public:
  FileDecoder(Directory& directory, FileKind kind, std::uint64_t number);

  [[nodiscard]] const FileHeader& header() const { return header_; }
  [[nodiscard]] std::uint64_t salt() const { return salt_; }
  [[nodiscard]] std::uint64_t size() const { return size_; }
  [[nodiscard]] const std::string& path() const { return path_; }

  // It lasts until the next. There is none where the file ends, or a frame is not whole.
  [[nodiscard]] std::optional<Record> next();
  void seek(std::uint64_t frame);

  // Where the last whole frame begins and ends. Before the first, both are where that will begin.
  [[nodiscard]] std::uint64_t frame_begin() const { return frame_begin_; }
  [[nodiscard]] std::uint64_t frame_end() const { return frame_end_; }

  // What lies behind the last whole frame.
  struct Rest {
    std::uint64_t bytes = 0;  // Up to the last that is not zero.
    bool has_later_frame = false;
  };
  [[nodiscard]] Rest rest();

  [[noreturn]] void throw_damage(std::uint64_t offset, std::string_view what) const;

 private:
  void read_header();
  [[nodiscard]] bool read_frame();
  [[nodiscard]] std::string_view bytes_at(std::uint64_t offset, std::size_t bytes);

  std::string path_;
  std::unique_ptr<File> file_;
  std::uint64_t size_;
  FileHeader header_;
  std::uint64_t salt_ = 0;

  ByteBuffer window_;
  std::uint64_t window_offset_ = 0;
  std::uint64_t frame_begin_;
  std::uint64_t frame_end_;
  std::string_view records_;  // Of that frame, still to come.
};

}  // namespace bohm::engine
