#include "engine/storage/survey.h"

#include <fmt/format.h>

#include <charconv>

namespace bohm::engine {
namespace {

std::optional<std::uint64_t> number_in(std::string_view name, FileKind kind) {
  std::uint64_t found = 0;
  const std::string_view digits = name.substr(name.find('-') + 1);
  std::from_chars(digits.data(), digits.data() + digits.size(), found);
  return found != 0 && file_name(kind, found) == name ? std::optional(found) : std::nullopt;
}

// What else is wrong with it shows if it is ever needed.
void refuse_newer(Directory& directory, FileKind kind, std::uint64_t number) {
  try {
    const FileDecoder header(directory, kind, number);
  } catch (const NewerFormat&) {
    throw;
  } catch (const StorageError&) {
  }
}

bool is_followed_by_stranger(Directory& directory, const FileHeader& segment) {
  try {
    return FileDecoder(directory, FileKind::log, segment.number).header().database !=
           segment.database;
  } catch (const StorageError&) {
    return false;  // The log's reader says what is wrong.
  }
}

}  // namespace

Listing::Listing(Directory& directory) {
  for (const std::string& name : directory.list()) {
    if (name == incomplete_marker) {
      throw StorageError(fmt::format(
          "{} is an incomplete backup or restore: remove it, and make it again", directory.path()));
    }
    const bool temporary = name.ends_with(temporary_suffix);
    const std::string stem =
        name.substr(0, name.size() - (temporary ? temporary_suffix.size() : 0));
    for (const FileKind kind : {FileKind::log, FileKind::checkpoint}) {
      const std::optional<std::uint64_t> found = number_in(stem, kind);
      if (!found) continue;
      if (temporary || directory.open(name, Directory::Access::read)->size() == 0) {
        leftovers.push_back(name);
      } else {
        refuse_newer(directory, kind, *found);
        (kind == FileKind::log ? segments : checkpoints).insert(*found);
      }
    }
  }
  // No crash leaves an empty file under its final name, so there may have been data.
  for (const std::string& name : leftovers) {
    if (!is_empty() || name.ends_with(temporary_suffix)) continue;
    throw StorageError(
        fmt::format("{} has an empty {}, and nothing else to start from. {}, or remove it to start "
                    "with no data",
                    directory.path(), name, ways_out(directory, std::nullopt)));
  }
}

std::vector<std::uint64_t> Listing::bases() const {
  std::vector<std::uint64_t> numbers(checkpoints.rbegin(), checkpoints.rend());
  std::erase(numbers, first_segment);
  if (segments.contains(first_segment)) numbers.push_back(first_segment);
  return numbers;
}

Base::Base(Directory& directory, std::uint64_t number) {
  segment = number == first_segment ? FileDecoder(directory, FileKind::log, number).header()
                                    : checkpoint.emplace(directory, number).header;
  segment.kind = FileKind::log;
}

Base choose_base(Directory& directory, const Listing& listing, std::vector<std::string>& faults) {
  for (const std::uint64_t candidate : listing.bases()) {
    try {
      Base base(directory, candidate);
      if (is_followed_by_stranger(directory, base.segment)) {
        throw StorageError(fmt::format("{} and {} in {} belong to different databases",
                                       file_name(FileKind::checkpoint, candidate),
                                       base.segment.name(), directory.path()));
      }
      return base;
    } catch (const StorageError& error) {
      faults.emplace_back(error.what());
    }
  }
  if (faults.empty() && !listing.segments.empty()) {
    faults.push_back(fmt::format("{} is missing from {}, and so is {}",
                                 file_name(FileKind::checkpoint, *listing.segments.begin()),
                                 directory.path(), file_name(FileKind::log, first_segment)));
  }
  throw StorageError(fmt::format("{}. There is no earlier state to start from. {}",
                                 fmt::join(faults, "; "), ways_out(directory, std::nullopt)));
}

std::string ways_out(const Directory& directory, std::optional<Timestamp> ts) {
  std::string ways = "Put the file back from a copy, or serve a backup";
  if (!ts) return ways;
  return fmt::format(
      "{}, or give up every call after ts {} with `bohm restore {} NEW --until {}` and serve NEW",
      ways, number(*ts), directory.path(), number(*ts));
}

void remove_outdated(Directory& directory, std::uint64_t older, std::uint64_t newer) {
  const std::vector<std::string> names = directory.list();
  for (const std::string& name : names) {
    const auto checkpoint = number_in(name, FileKind::checkpoint);
    if (checkpoint && *checkpoint != older && *checkpoint != newer) directory.remove(name);
  }
  for (const std::string& name : names) {
    if (number_in(name, FileKind::log).value_or(older) < older) directory.remove(name);
  }
}

}  // namespace bohm::engine
