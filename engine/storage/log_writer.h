// Appends to the log on the local disk. All that is added between two syncs makes one frame.
#pragma once

#include "engine/storage/log.h"
#include "engine/storage/log_reader.h"

namespace bohm::engine {

class LogWriter final : public Log {
 public:
  // Makes the first segment of a new database.
  static void create(Directory& directory, const Application& application);

  // Makes all that was read durable, and clears away what lies behind it.
  LogWriter(std::shared_ptr<Directory> directory, const LogEnd& end, std::size_t segment_bytes);

  void add(const Batch& batch) override;
  void add_outcomes(const Batch& executed) override;
  void sync() override;

  // Says how this program numbers the procedures of the application that is in force.
  void renumber(const Application& application);

  [[nodiscard]] bool is_segment_full() const { return encoder_.offset() >= segment_bytes_; }

  // Syncs, and goes on in a new segment.
  void start_segment();
  [[nodiscard]] const FileHeader& segment() const { return segment_; }
  [[nodiscard]] std::uint64_t written_bytes() const { return written_bytes_; }

 private:
  std::shared_ptr<Directory> directory_;
  std::size_t segment_bytes_;
  FileHeader segment_;
  std::unique_ptr<File> file_;
  FileEncoder encoder_;
  std::uint64_t file_bytes_;
  Timestamp ts_;
  std::uint64_t written_bytes_ = 0;
};

}  // namespace bohm::engine
