// Reads the log from a base on, and tells a torn end from damage.
//
// A frame is written only once the one before it is synced. So only the very last can be torn, and
// a bad frame with any frame behind it is damage. Likewise a segment gets its `end` only once the
// next one is durable, so a missing last segment shows too.
#pragma once

#include "engine/storage/survey.h"

namespace bohm::engine {

// What the writer must know to go on.
struct LogEnd {
  FileHeader segment;
  std::uint64_t salt = 0;
  std::uint64_t offset = 0;
  Timestamp ts{};
  std::uint64_t torn_bytes = 0;  // Behind `offset`.

  // The last whole frame, which the server that wrote it may not have lived to sync.
  struct Frame {
    std::uint64_t segment = 0;
    std::uint64_t begin = 0;
    std::uint64_t end = 0;
  } last_frame;

  std::vector<std::string> leftovers;

  [[nodiscard]] std::string describe_tear() const;
};

class LogReader {
 public:
  LogReader(Directory& directory, const Listing& listing, const FileHeader& first);

  // An application, a batch or outcomes, which lasts until the next. None at the end of the log.
  // Throws StorageError, with the ways out.
  [[nodiscard]] std::optional<Record> next();

  [[nodiscard]] Timestamp ts() const { return end_.ts; }  // Of the last transaction handed out.
  [[nodiscard]] std::string place() const;                // Of the last record, for messages.
  [[nodiscard]] std::uint64_t bytes_read() const { return bytes_read_; }    // Of records.
  [[nodiscard]] std::uint64_t total_bytes() const { return total_bytes_; }  // Of the files.
  [[nodiscard]] const LogEnd& end() const { return end_; }                  // Once it is reached.

 private:
  [[nodiscard]] std::optional<Record> read_record();
  void open_segment();
  void follow(const Record& batch);
  void check_end();
  [[nodiscard]] bool was_only_begun(std::uint64_t segment);

  Directory& directory_;
  const Listing& listing_;
  std::optional<FileDecoder> file_;
  LogEnd end_;
  std::uint64_t bytes_read_ = 0;
  std::uint64_t total_bytes_ = 0;
};

}  // namespace bohm::engine
