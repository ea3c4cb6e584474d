// What a storage directory holds, and where a recovery of it starts. Nothing here changes it.
#pragma once

#include <set>

#include "engine/storage/checkpoint_file.h"

namespace bohm::engine {

// Files with other names are none of ours, and are left alone.
struct Listing {
  // Throws StorageError, also for an unfinished copy or a file of a newer format.
  explicit Listing(Directory& directory);

  [[nodiscard]] bool is_empty() const { return segments.empty() && checkpoints.empty(); }

  // The numbers from which the log might be replayed, newest first.
  [[nodiscard]] std::vector<std::uint64_t> bases() const;

  std::set<std::uint64_t> segments;
  std::set<std::uint64_t> checkpoints;
  std::vector<std::string> leftovers;  // Temporary files, and empty ones.
};

// A state from which the log goes on: a checkpoint, or the nothing before the first segment.
struct Base {
  // Throws StorageError if it is not whole.
  Base(Directory& directory, std::uint64_t number);

  FileHeader segment;  // As the one that follows it must be.
  std::optional<CheckpointFile> checkpoint;
};

// The newest that is whole. Adds what is wrong with later ones to `faults`. Throws StorageError.
[[nodiscard]] Base choose_base(Directory& directory, const Listing& listing,
                               std::vector<std::string>& faults);

// For the end of a message: what to do about a directory that is whole only up to `ts`.
[[nodiscard]] std::string ways_out(const Directory& directory, std::optional<Timestamp> ts);

// Leaves the checkpoints `older` and `newer`, and the log since the first of them.
void remove_outdated(Directory& directory, std::uint64_t older, std::uint64_t newer);

}  // namespace bohm::engine
