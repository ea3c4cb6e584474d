// `bohm checkpoint`, `backup`, `verify` and `restore`.
#include <fmt/core.h>

#include <algorithm>
#include <filesystem>

#include "actors/verify.h"
#include "cli/commands.h"
#include "cli/local.h"
#include "cli/log.h"
#include "cli/output.h"
#include "engine/plugin/crash.h"
#include "engine/storage/copies.h"

namespace bohm::cli {
namespace {

using Access = engine::Directory::Access;

// A wrong path is the user's mistake, and no fault of the data.
std::shared_ptr<engine::Directory> open_storage(const std::string& path) {
  auto directory = engine::open_directory(path, Access::read);
  const auto is_ours = [](const std::string& name) {
    return name.starts_with("log-") || name.starts_with("checkpoint-") || name == "incomplete";
  };
  if (std::ranges::none_of(directory->list(), is_ours)) {
    throw engine::StorageError(
        fmt::format("{} is not a storage directory: it has no log and no checkpoint", path));
  }
  return directory;
}

// The directory that a copy goes to. Unless it is kept, what was put there is taken away again, so
// the same command can be run once more.
class NewDirectory {
 public:
  explicit NewDirectory(const std::string& path)
      : path_(path),
        existed_(std::filesystem::exists(path_)),
        directory_(engine::open_directory(path_, Access::write)) {
    if (!directory_->list().empty()) {
      throw engine::StorageError(fmt::format("{} is not empty: name a new directory", path));
    }
  }

  ~NewDirectory() {
    if (kept_) return;
    try {
      // The marker goes last, so that what is left at any moment is never served.
      std::vector<std::string> names = directory_->list();
      std::ranges::sort(names, {}, [](const std::string& name) { return name == "incomplete"; });
      for (const std::string& name : names) {
        directory_->remove(name);
        directory_->sync();
      }
      if (!existed_) std::filesystem::remove(path_);
    } catch (const std::runtime_error&) {
      // The failure that led here is the one to report.
    }
  }

  [[nodiscard]] engine::Directory& get() { return *directory_; }
  void keep() { kept_ = true; }

 private:
  std::filesystem::path path_;
  bool existed_;
  std::shared_ptr<engine::Directory> directory_;
  bool kept_ = false;
};

}  // namespace

int checkpoint(const Destination& to) {
  const client::Checkpointed written = to.connect().checkpoint();
  print(fmt::format("checkpoint at ts {}, {}\n", written.ts, format_size(written.bytes)));
  return all_done;
}

int backup(const Destination& to, const std::string& directory) {
  client::Client client = to.connect();
  NewDirectory target(directory);
  engine::BackupWriter writer(target.get());
  std::uint64_t bytes = 0;
  client.backup([&](std::string_view piece) {
    writer.append(piece);
    bytes += piece.size();
  });
  const engine::Timestamp ts = writer.finish();
  target.keep();
  print(fmt::format("backup at ts {}, {}, in {}\n", engine::number(ts), format_size(bytes),
                    escape_controls(directory)));
  return all_done;
}

int verify(const std::string& directory) {
  log_to_standard_error();
  engine::report_plugin_crashes();
  const actors::Verdict verdict = actors::verify(open_storage(directory));

  std::string text;
  for (const std::string& note : verdict.notes)
    text += "note: " + escape_controls(note, "\n") + '\n';
  for (const std::string& fault : verdict.faults)
    text += "fault: " + escape_controls(fault, "\n") + '\n';
  const bool sound = verdict.can_be_served && verdict.faults.empty();
  text += sound ? "ok: " : "damaged: ";
  text += verdict.can_be_served
              ? fmt::format("it can be served at ts {1}, and restored to any ts from {0} to {1}\n",
                            engine::number(verdict.oldest), engine::number(verdict.newest))
              : "it cannot be served\n";
  print(text);
  return sound ? all_done : not_committed;
}

int restore(const std::string& directory, const std::string& new_directory, std::uint64_t until) {
  log_to_standard_error();
  const auto source = open_storage(directory);
  NewDirectory target(new_directory);
  engine::restore(*source, target.get(), engine::Timestamp{until});
  target.keep();
  print(fmt::format("restored up to ts {} in {}\n", until, escape_controls(new_directory)));
  return all_done;
}

}  // namespace bohm::cli
