// All that storage asks of a disk, so that a test can hand in one that breaks.
//
// Until it is synced, any part of a change may be lost to a power cut, in any order. A sector is
// written whole or not at all. Every method throws StorageError if it fails.
#pragma once

#include <cstdint>
#include <filesystem>
#include <memory>
#include <span>
#include <stdexcept>
#include <string>
#include <string_view>
#include <vector>

namespace bohm::engine {

// The disk has failed, or what is on it cannot be used. The message says where, and what to do.
class StorageError : public std::runtime_error {
 public:
  using std::runtime_error::runtime_error;
};

// For one thread at a time, but for read().
class File {
 public:
  virtual ~File() = default;

  [[nodiscard]] virtual std::uint64_t size() = 0;
  virtual void read(std::uint64_t offset, std::span<char> to) = 0;  // All of it must be there.
  virtual void write(std::uint64_t offset, std::string_view bytes) = 0;
  virtual void truncate(std::uint64_t bytes) = 0;

  // Makes its bytes and its size durable, but not its name. After a failure, reads may go on to
  // show bytes that are not on the disk, and no later sync puts them there.
  virtual void sync() = 0;
};

// Thread-safe.
class Directory {
 public:
  enum class Access : bool { read, write };

  virtual ~Directory() = default;

  [[nodiscard]] virtual std::string path() const = 0;  // For messages.
  [[nodiscard]] virtual std::vector<std::string> list() = 0;
  [[nodiscard]] virtual std::unique_ptr<File> open(const std::string& name, Access access) = 0;
  [[nodiscard]] virtual std::unique_ptr<File> create(const std::string& name) = 0;  // Or empties.
  virtual void rename(const std::string& from, const std::string& to) = 0;  // Over any other.
  virtual void remove(const std::string& name) = 0;

  // Makes the names durable.
  virtual void sync() = 0;
};

// A real one, which is locked for as long as it lasts: one writer, or any number of readers. For a
// writer it is made if it is not there.
[[nodiscard]] std::shared_ptr<Directory> open_directory(const std::filesystem::path& path,
                                                        Directory::Access access);

}  // namespace bohm::engine
