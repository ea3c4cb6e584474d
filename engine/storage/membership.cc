#include "engine/storage/membership.h"

#include <fmt/core.h>

#include <algorithm>
#include <array>
#include <sstream>

#include "engine/storage/copies.h"
#include "engine/storage/survey.h"

namespace bohm::engine {
namespace {

constexpr std::size_t max_membership_bytes = 4096;
constexpr std::array<std::string_view, 5> state_names{"founding", "member", "replacing", "diverged",
                                                      "ahead"};

void remove_data(Directory& directory) {
  remove_outdated(directory, ~std::uint64_t{0}, ~std::uint64_t{0});
  directory.sync();
}

}  // namespace

std::optional<Membership> Membership::read(Directory& directory) {
  if (std::ranges::count(directory.list(), file) == 0) return std::nullopt;
  const auto opened = directory.open(std::string(file), Directory::Access::read);
  std::string text(std::min<std::size_t>(opened->size(), max_membership_bytes), '\0');
  opened->read(0, text);

  std::istringstream in(text);
  std::string magic;
  std::uint32_t version = 0;
  if (in >> magic >> version && magic == "bohm-cluster" && version > format_version) {
    throw NewerFormat(fmt::format("{}/{} has format {}, and this release reads up to format {}",
                                  directory.path(), file, version, format_version));
  }
  Membership membership;
  std::string state;
  in >> membership.name >> std::hex >> membership.id >> state;
  const auto* const found = std::ranges::find(state_names, state);
  if (!in || magic != "bohm-cluster" || found == state_names.end()) {
    throw StorageError(fmt::format("{}/{} is damaged: give this server an empty directory",
                                   directory.path(), file));
  }
  membership.state = static_cast<State>(found - state_names.begin());
  return membership;
}

void Membership::write(Directory& directory) const {
  NewFile written(directory, std::string(file));
  written.append(fmt::format("bohm-cluster {} {} {:016x} {}\n", format_version, name, id,
                             state_names.at(static_cast<std::size_t>(state))));
  written.keep();
}

void Membership::remove(Directory& directory) {
  directory.remove(std::string(file));
  directory.sync();
}

Replacement::Replacement(Directory& directory)
    : directory_(directory),
      name_(file_name(FileKind::checkpoint, backup_number).append(temporary_suffix)),
      file_(directory.create(name_)) {}

Replacement::~Replacement() {
  try {
    if (file_) directory_.remove(name_);
  } catch (const StorageError&) {  // The next start removes it.
  }
}

void Replacement::append(std::string_view piece) {
  file_->write(std::exchange(bytes_, bytes_ + piece.size()), piece);
}

Timestamp Replacement::finish(Membership membership) {
  file_->sync();
  membership.state = Membership::State::replacing;
  membership.write(directory_);
  remove_data(directory_);
  directory_.rename(name_, file_name(FileKind::checkpoint, backup_number));
  file_.reset();
  const Timestamp ts = begin_log_after_backup(directory_);
  membership.state = Membership::State::member;
  membership.write(directory_);
  return ts;
}

void clear_member(Directory& directory, Membership membership) {
  remove_data(directory);
  membership.state = Membership::State::member;
  membership.write(directory);
}

}  // namespace bohm::engine
