#include "engine/storage/disk.h"

#include <fcntl.h>
#include <fmt/core.h>
#include <kj/io.h>
#include <sys/file.h>
#include <sys/stat.h>
#include <unistd.h>

#include <system_error>

namespace bohm::engine {
namespace {

namespace fs = std::filesystem;

template <class Result>
Result or_throw(Result result, std::string_view action, const fs::path& path) {
  if (result >= 0) return result;
  throw StorageError(fmt::format("cannot {} {}: {}", action, path.native(),
                                 std::generic_category().message(errno)));
}

kj::AutoCloseFd open_folder(const fs::path& path) {
  return kj::AutoCloseFd(or_throw(::open(path.c_str(), O_RDONLY | O_DIRECTORY | O_CLOEXEC),
                                  "open the directory", path));
}

// With its parents, each made durable in the one above.
void make_folder(const fs::path& path, mode_t mode) {
  if (::access(path.c_str(), F_OK) == 0) return;
  make_folder(path.parent_path(), 0777);
  if (::mkdir(path.c_str(), mode) != 0 && errno != EEXIST) or_throw(-1, "make the directory", path);
  or_throw(::fsync(open_folder(path.parent_path())), "sync", path.parent_path());
}

class PosixFile final : public File {
 public:
  PosixFile(int folder, fs::path path, int flags)
      : path_(std::move(path)),
        fd_(or_throw(::openat(folder, path_.filename().c_str(), flags | O_CLOEXEC, 0600), "open",
                     path_)) {}
  ~PosixFile() override { ::close(fd_); }

  std::uint64_t size() override {
    struct stat status {};
    or_throw(::fstat(fd_, &status), "read", path_);
    return status.st_size;
  }

  void read(std::uint64_t offset, std::span<char> to) override {
    while (!to.empty()) {
      const ssize_t got = ::pread(fd_, to.data(), to.size(), static_cast<off_t>(offset));
      if (got == 0) throw StorageError(fmt::format("{} ends at {}", path_.native(), offset));
      if (got < 0 && errno == EINTR) continue;
      offset += or_throw(got, "read", path_);
      to = to.subspan(got);
    }
  }

  void write(std::uint64_t offset, std::string_view bytes) override {
    while (!bytes.empty()) {
      const ssize_t put = ::pwrite(fd_, bytes.data(), bytes.size(), static_cast<off_t>(offset));
      if (put < 0 && errno == EINTR) continue;
      offset += or_throw(put, "write", path_);
      bytes.remove_prefix(put);
    }
  }

  void truncate(std::uint64_t bytes) override {
    or_throw(::ftruncate(fd_, static_cast<off_t>(bytes)), "shorten", path_);
  }
  void sync() override { or_throw(::fdatasync(fd_), "sync", path_); }

 private:
  fs::path path_;
  int fd_;
};

class PosixDirectory final : public Directory {
 public:
  PosixDirectory(fs::path path, Access access) : path_(std::move(path)), fd_(open_folder(path_)) {
    const int locked = ::flock(fd_, (access == Access::write ? LOCK_EX : LOCK_SH) | LOCK_NB);
    if (locked != 0 && errno == EWOULDBLOCK) {
      throw StorageError(
          fmt::format("{} is in use by another server or command: stop that, or give each a "
                      "directory of its own",
                      path_.native()));
    }
    or_throw(locked, "lock", path_);
  }
  ~PosixDirectory() noexcept override = default;

  [[nodiscard]] std::string path() const override { return path_.native(); }

  std::vector<std::string> list() override {
    std::vector<std::string> names;
    try {
      for (const auto& entry : fs::directory_iterator(path_)) {
        names.push_back(entry.path().filename());
      }
    } catch (const fs::filesystem_error& error) {
      throw StorageError(fmt::format("cannot list {}: {}", path(), error.code().message()));
    }
    return names;
  }

  std::unique_ptr<File> open(const std::string& name, Access access) override {
    return std::make_unique<PosixFile>(fd_, path_ / name,
                                       access == Access::write ? O_RDWR : O_RDONLY);
  }
  std::unique_ptr<File> create(const std::string& name) override {
    return std::make_unique<PosixFile>(fd_, path_ / name, O_RDWR | O_CREAT | O_TRUNC);
  }
  void rename(const std::string& from, const std::string& to) override {
    or_throw(::renameat(fd_, from.c_str(), fd_, to.c_str()), "rename", path_ / from);
  }
  void remove(const std::string& name) override {
    or_throw(::unlinkat(fd_, name.c_str(), 0), "remove", path_ / name);
  }
  void sync() override { or_throw(::fsync(fd_), "sync", path_); }

 private:
  fs::path path_;
  kj::AutoCloseFd fd_;
};

}  // namespace

std::shared_ptr<Directory> open_directory(const fs::path& path, Directory::Access access) {
  if (access == Directory::Access::write && !path.empty()) {
    const fs::path whole = fs::absolute(path);
    make_folder(whole.has_filename() ? whole : whole.parent_path(), 0700);
  }
  return std::make_shared<PosixDirectory>(path, access);
}

}  // namespace bohm::engine
