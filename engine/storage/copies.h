// Makes storage directories that no server has written: backups, and restored states.
//
// The new directory must be empty. Until it is whole it holds a marker, for which it is refused, so
// an interrupted copy is never served. Everything here throws StorageError.
#pragma once

#include "engine/base/ids.h"
#include "engine/storage/disk.h"

namespace bohm::engine {

// Takes what a server sends for a backup.
class BackupWriter {
 public:
  explicit BackupWriter(Directory& directory);

  void append(std::string_view piece);

  // Checks what has come, and makes it durable. Returns its last transaction.
  [[nodiscard]] Timestamp finish();

 private:
  Directory& directory_;
  std::unique_ptr<File> file_;
  std::uint64_t bytes_ = 0;
};

// For a directory that has only a backup's checkpoint. Checks that, and returns its last
// transaction.
Timestamp begin_log_after_backup(Directory& directory);

// Gives `to` the state of `from` just after the transaction `until`. It runs no procedure, and
// damage that lies beyond that point does not matter.
void restore(Directory& from, Directory& to, Timestamp until);

}  // namespace bohm::engine
