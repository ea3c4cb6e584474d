// A checkpoint that has been read through and found whole. So one that is damaged is known before
// any of it is loaded.
#pragma once

#include <map>
#include <vector>

#include "engine/storage/format.h"
#include "engine/store/watermark.h"

namespace bohm::engine {

struct CheckpointFile {
  // Throws StorageError.
  CheckpointFile(Directory& directory, std::uint64_t number);

  FileHeader header;
  std::uint64_t bytes;
  std::vector<std::uint64_t> application;  // The record, in words.
  BatchClock clock;
  std::vector<std::uint64_t> blocks;  // The offsets of the frames of rows.
  std::map<TableId, std::size_t> rows;
};

}  // namespace bohm::engine
