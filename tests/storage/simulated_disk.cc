#include "tests/storage/simulated_disk.h"

#include <algorithm>
#include <array>

#include "engine/base/check.h"
#include "engine/base/random.h"

namespace bohm::test {

using engine::StorageError;

std::string Operation::describe() const {
  constexpr std::array names{"list",   "open",   "size",  "read",     "create",
                             "rename", "remove", "write", "truncate", "sync"};
  return "operation " + std::to_string(number) + " (" + names.at(static_cast<std::size_t>(kind)) +
         " " + (file.empty() ? "the directory" : file) + ")";
}

struct SimulatedDisk::Inode {
  void write(std::size_t offset, std::string_view bytes) {
    if (bytes.empty()) return;
    const std::size_t end = offset + bytes.size();
    if (end > cached.size()) resize(end);
    cached.replace(offset, bytes.size(), bytes);
    for (std::size_t at = offset - offset % sector_bytes; at < end; at += sector_bytes) {
      unsynced[at].push_back(cached.substr(at, sector_bytes));
    }
  }

  void resize(std::size_t bytes) {
    cached.resize(bytes);
    unsynced_sizes.push_back(bytes);
  }

  void sync() {
    for (const std::size_t bytes : unsynced_sizes) durable.resize(bytes);
    for (const auto& [at, states] : unsynced) {
      if (at < cached.size()) lay(durable, at, cached.substr(at, sector_bytes));
    }
    unsynced_sizes.clear();
    unsynced.clear();
  }

  // As Linux does: the pages count as clean, whether they were written or not.
  void fail_sync(std::mt19937_64& random) {
    const bool in_part = random() % 2 == 0;
    for (const auto& [at, states] : unsynced) {
      if (in_part && random() % 2 == 0) lay(durable, at, states.back());
    }
    unsynced.clear();
  }

  [[nodiscard]] std::string after_power_cut(std::mt19937_64& random) const {
    // Even odds for each sector would hardly ever leave a long write whole, or with one hole.
    const std::uint64_t kept_in_8 = std::array{0, 4, 4, 7, 7, 8}[random() % 6];
    std::string left = durable;
    if (!unsynced_sizes.empty() && random() % 4 != 0) {
      left.resize(unsynced_sizes[random() % unsynced_sizes.size()]);
    }
    if (random() % 2 == 0) {
      for (std::size_t at = durable.size(); at < left.size(); ++at) {
        left[at] = static_cast<char>(random());
      }
    }
    for (const auto& [at, states] : unsynced) {
      if (random() % 8 >= kept_in_8) continue;
      lay(left, at, random() % 2 == 0 ? states.back() : states[random() % states.size()]);
    }
    return left;
  }

  // As much of the sector as lies within the file.
  static void lay(std::string& file, std::size_t at, const std::string& sector) {
    if (at < file.size()) sector.copy(&file[at], file.size() - at);
  }

  std::string cached;
  std::string durable;
  std::vector<std::size_t> unsynced_sizes;
  std::map<std::size_t, std::vector<std::string>> unsynced;  // By offset, each state of a sector.
};

class SimulatedDisk::OpenFile final : public engine::File {
 public:
  OpenFile(SimulatedDisk& disk, std::string name, std::shared_ptr<Inode> inode, Access access)
      : disk_(disk), opened_as_(std::move(name)), inode_(std::move(inode)), access_(access) {}

  std::uint64_t size() override {
    const auto lock = disk_.begin(Operation::Kind::size, name());
    return inode_->cached.size();
  }

  void read(std::uint64_t offset, std::span<char> to) override {
    const auto lock = disk_.begin(Operation::Kind::read, name());
    if (offset + to.size() > inode_->cached.size()) {
      throw StorageError("cannot read " + opened_as_ + ": it is too short");
    }
    inode_->cached.copy(to.data(), to.size(), offset);
  }

  void write(std::uint64_t offset, std::string_view bytes) override {
    BOHM_CHECK(access_ == Access::write);
    const auto lock = disk_.begin(Operation::Kind::write, name(), [&] {
      inode_->write(offset, bytes.substr(0, engine::mix(disk_.operations_) % (bytes.size() + 1)));
    });
    const std::size_t size = inode_->cached.size();
    if (offset + bytes.size() > size && offset + bytes.size() - size > disk_.free_bytes()) {
      const std::size_t end = size + disk_.free_bytes();
      if (end > offset) inode_->write(offset, bytes.substr(0, end - offset));
      ++disk_.failures_;
      throw StorageError("cannot write " + opened_as_ + ": No space left on device");
    }
    inode_->write(offset, bytes);
  }

  void truncate(std::uint64_t bytes) override {
    BOHM_CHECK(access_ == Access::write);
    const auto lock = disk_.begin(Operation::Kind::truncate, name());
    inode_->resize(bytes);
  }

  void sync() override {
    const auto lock = disk_.begin(Operation::Kind::sync, name(), [&] {
      std::mt19937_64 random(disk_.operations_);
      inode_->fail_sync(random);
    });
    if (!disk_.ignores_file_syncs_) inode_->sync();
  }

 private:
  // It may have been renamed while it was open.
  [[nodiscard]] std::string name() const {
    const std::lock_guard lock(disk_.mutex_);
    for (const auto& [each, inode] : disk_.names_) {
      if (inode == inode_) return each;
    }
    return opened_as_;
  }

  SimulatedDisk& disk_;
  std::string opened_as_;
  std::shared_ptr<Inode> inode_;
  Access access_;
};

void SimulatedDisk::NameChange::apply_to(Names& names) const {
  names.erase(removed);
  if (!added.empty()) names[added] = inode;
}

Disk SimulatedDisk::holding(const Contents& contents) {
  Disk disk = std::make_shared<SimulatedDisk>();
  for (const auto& [name, bytes] : contents) {
    disk->names_[name] = std::make_shared<Inode>(Inode{bytes, bytes});
  }
  disk->durable_names_ = disk->names_;
  return disk;
}

Contents SimulatedDisk::contents() const {
  const std::lock_guard lock(mutex_);
  Contents all;
  for (const auto& [name, inode] : names_) all[name] = inode->cached;
  return all;
}

Disk SimulatedDisk::after_kill() const {
  const std::lock_guard lock(mutex_);
  std::map<const Inode*, std::shared_ptr<Inode>> copies;
  const auto copy = [&](const std::shared_ptr<Inode>& inode) {
    std::shared_ptr<Inode>& made = copies[inode.get()];
    if (inode && !made) made = std::make_shared<Inode>(*inode);
    return made;
  };
  Disk disk = std::make_shared<SimulatedDisk>();
  for (const auto& [name, inode] : durable_names_) disk->durable_names_[name] = copy(inode);
  disk->names_ = disk->durable_names_;
  for (const auto& [removed, added, inode] : unsynced_names_) {
    disk->change({removed, added, copy(inode)});
  }
  return disk;
}

Disk SimulatedDisk::after_power_cut(std::uint64_t seed) const {
  const std::lock_guard lock(mutex_);
  std::mt19937_64 random(seed);
  Names names = durable_names_;
  for (const NameChange& each : unsynced_names_) {
    if (random() % 2 == 0) each.apply_to(names);
  }
  Contents left;
  for (const auto& [name, inode] : names) left[name] = inode->after_power_cut(random);
  return holding(left);
}

void SimulatedDisk::watch(std::function<void(const Operation&)> hook) {
  const std::lock_guard lock(mutex_);
  hook_ = std::move(hook);
}

void SimulatedDisk::fail_if(std::function<bool(const Operation&)> chosen) {
  const std::lock_guard lock(mutex_);
  fails_ = std::move(chosen);
}

void SimulatedDisk::limit_room(std::size_t bytes) {
  const std::lock_guard lock(mutex_);
  room_bytes_ = bytes;
}

std::size_t SimulatedDisk::failures() const {
  const std::lock_guard lock(mutex_);
  return failures_;
}

void SimulatedDisk::ignore_syncs(bool of_files, bool of_names) {
  const std::lock_guard lock(mutex_);
  ignores_file_syncs_ = of_files;
  ignores_name_syncs_ = of_names;
}

std::vector<std::string> SimulatedDisk::list() {
  const auto lock = begin(Operation::Kind::list, "");
  std::vector<std::string> all;
  for (const auto& [name, inode] : names_) all.push_back(name);
  std::shuffle(all.begin(), all.end(), std::mt19937_64(operations_));
  return all;
}

std::unique_ptr<engine::File> SimulatedDisk::open(const std::string& name, Access access) {
  const auto lock = begin(Operation::Kind::open, name);
  return std::make_unique<OpenFile>(*this, name, find(name), access);
}

std::unique_ptr<engine::File> SimulatedDisk::create(const std::string& name) {
  const auto lock = begin(Operation::Kind::create, name);
  if (names_.contains(name)) {
    find(name)->resize(0);
  } else {
    change({"", name, std::make_shared<Inode>()});
  }
  return std::make_unique<OpenFile>(*this, name, find(name), Access::write);
}

void SimulatedDisk::rename(const std::string& from, const std::string& to) {
  const auto lock = begin(Operation::Kind::rename, from);
  change({from, to, find(from)});
}

void SimulatedDisk::remove(const std::string& name) {
  const auto lock = begin(Operation::Kind::remove, name);
  change({name, "", find(name)});
}

void SimulatedDisk::sync() {
  const auto lock = begin(Operation::Kind::sync, "");
  if (ignores_name_syncs_) return;
  durable_names_ = names_;
  unsynced_names_.clear();
}

std::unique_lock<std::mutex> SimulatedDisk::begin(Operation::Kind kind, const std::string& file,
                                                  const std::function<void()>& in_part) {
  std::unique_lock lock(mutex_);
  const Operation operation{kind, file, operations_++};
  const bool fails = fails_ && fails_(operation);
  if (const auto hook = hook_) {
    lock.unlock();
    hook(operation);
    lock.lock();
  }
  if (!fails) return lock;
  ++failures_;
  if (in_part) in_part();
  throw StorageError(operation.describe() + ": Input/output error");
}

std::shared_ptr<SimulatedDisk::Inode> SimulatedDisk::find(const std::string& name) const {
  const auto found = names_.find(name);
  if (found == names_.end()) throw StorageError(name + ": No such file or directory");
  return found->second;
}

std::size_t SimulatedDisk::free_bytes() const {
  std::size_t used = 0;
  for (const auto& [name, inode] : names_) used += inode->cached.size();
  return room_bytes_ - std::min(used, room_bytes_);
}

void SimulatedDisk::change(NameChange change) {
  change.apply_to(names_);
  unsynced_names_.push_back(std::move(change));
}

}  // namespace bohm::test
