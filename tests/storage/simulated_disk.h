// A disk in memory that does the worst that engine/storage/disk.h allows.
//
// It keeps what reads see apart from what is durable, so at any moment it can say what a SIGKILL or
// a power cut would leave. Any thread may call any method.
#pragma once

#include <functional>
#include <limits>
#include <map>
#include <mutex>
#include <random>

#include "engine/storage/disk.h"

namespace bohm::test {

struct Operation {
  enum class Kind { list, open, size, read, create, rename, remove, write, truncate, sync };

  [[nodiscard]] bool changes_disk() const { return kind >= Kind::create; }
  [[nodiscard]] bool is(Kind wanted, std::string_view prefix) const {
    return kind == wanted && file.starts_with(prefix);
  }
  [[nodiscard]] std::string describe() const;

  Kind kind;
  std::string file;      // Empty for the directory itself.
  std::uint64_t number;  // From 0.
};

class SimulatedDisk;
using Disk = std::shared_ptr<SimulatedDisk>;
using Contents = std::map<std::string, std::string>;  // By file name.

class SimulatedDisk final : public engine::Directory {
 public:
  static constexpr std::size_t sector_bytes = 512;

  // All of `contents` is durable.
  [[nodiscard]] static Disk holding(const Contents& contents = {});
  [[nodiscard]] Contents contents() const;  // As reads see them.

  // A copy in which all can still be read, and nothing more is durable.
  [[nodiscard]] Disk after_kill() const;

  // A copy with what is durable, and some of the rest: each sector as any write has left it, each
  // file at any size that it has had, and any subset of the changes to names.
  [[nodiscard]] Disk after_power_cut(std::uint64_t seed) const;

  // The hook runs before each operation, on its thread. It may block, and may take copies.
  void watch(std::function<void(const Operation&)> hook);

  // A write that fails may be partly made. What a failed sync should have written can still be
  // read, but some or all of it never reaches the disk unless it is written again.
  void fail_if(std::function<bool(const Operation&)> chosen);
  void limit_room(std::size_t bytes);
  [[nodiscard]] std::size_t failures() const;

  // Syncs then succeed and do nothing.
  void ignore_syncs(bool of_files, bool of_names);

  [[nodiscard]] std::string path() const override { return "simulated"; }
  [[nodiscard]] std::vector<std::string> list() override;
  [[nodiscard]] std::unique_ptr<engine::File> open(const std::string& name, Access access) override;
  [[nodiscard]] std::unique_ptr<engine::File> create(const std::string& name) override;
  void rename(const std::string& from, const std::string& to) override;
  void remove(const std::string& name) override;
  void sync() override;

 private:
  class OpenFile;
  struct Inode;
  using Names = std::map<std::string, std::shared_ptr<Inode>>;

  // A rename has both halves, and they survive together.
  struct NameChange {
    std::string removed;
    std::string added;
    std::shared_ptr<Inode> inode;

    void apply_to(Names& names) const;
  };

  // Runs the hook, takes the lock, and throws if the operation is to fail, after `in_part`.
  [[nodiscard]] std::unique_lock<std::mutex> begin(Operation::Kind kind, const std::string& file,
                                                   const std::function<void()>& in_part = {});
  [[nodiscard]] std::shared_ptr<Inode> find(const std::string& name) const;
  [[nodiscard]] std::size_t free_bytes() const;
  void change(NameChange change);

  mutable std::mutex mutex_;
  Names names_;
  Names durable_names_;
  std::vector<NameChange> unsynced_names_;

  std::function<void(const Operation&)> hook_;
  std::function<bool(const Operation&)> fails_;
  std::uint64_t operations_ = 0;
  std::size_t failures_ = 0;
  std::size_t room_bytes_ = std::numeric_limits<std::size_t>::max();
  bool ignores_file_syncs_ = false;
  bool ignores_name_syncs_ = false;
};

}  // namespace bohm::test
