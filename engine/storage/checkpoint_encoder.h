// Turns a snapshot of the whole database into a checkpoint file, a piece at a time. It reads beside
// the pipeline like any other snapshot, so nothing pauses and nothing forks.
#pragma once

#include "engine/storage/format.h"
#include "engine/store/table_reader.h"

namespace bohm::engine {

// For one thread at a time.
class CheckpointEncoder {
 public:
  // Of all that has been sequenced. It makes a backup, which is a database of its own, unless it is
  // given the segment that follows it.
  explicit CheckpointEncoder(Store& store);
  void place_before(const FileHeader& segment);

  [[nodiscard]] Timestamp ts() const { return pin_.ts(); }

  // Appends the next piece, and returns whether there is another. Throws CallError if the snapshot
  // never becomes durable.
  [[nodiscard]] bool next(ByteBuffer& out);

 private:
  void add_beginning();
  [[nodiscard]] bool add_rows();  // False when there are no more.

  Store& store_;
  Watermark::Pin pin_;
  FileEncoder file_;
  bool begun_ = false;
  std::size_t table_ = 0;  // By id.
  std::optional<TableCursor> cursor_;
  ByteBuffer records_;
  std::string_view unsent_;
  bool ended_ = false;
};

}  // namespace bohm::engine
