#include "actors/verify.h"

#include "actors/recovery.h"

namespace bohm::actors {
namespace {

// Returns where it ends.
engine::LogEnd read_through(engine::Directory& directory, const engine::Listing& listing,
                            const engine::FileHeader& first) {
  engine::LogReader log(directory, listing, first);
  while (log.next()) {
  }
  return log.end();
}

void check(const std::shared_ptr<engine::Directory>& directory, Verdict& verdict) {
  const engine::Listing listing(*directory);
  if (listing.is_empty()) throw engine::StorageError(directory->path() + " holds no database");

  std::vector<std::string> skipped;
  const engine::FileHeader newest = choose_base(*directory, listing, skipped).segment;
  verdict.faults = skipped;
  const engine::LogEnd end = read_through(*directory, listing, newest);
  if (end.torn_bytes != 0) verdict.notes.push_back(end.describe_tear());
  for (const std::string& name : end.leftovers) verdict.notes.push_back(name + " is left over");
  verdict.oldest = newest.ts;
  verdict.newest = end.ts;

  // The one to fall back on. Any before that is only waiting to be removed.
  const std::vector<std::uint64_t> bases = listing.bases();
  if (const auto older = std::ranges::find(bases, newest.number) + 1; older != bases.end()) {
    try {
      const engine::FileHeader first = engine::Base(*directory, *older).segment;
      read_through(*directory, listing, first);
      verdict.oldest = first.ts;
    } catch (const engine::StorageError& error) {
      verdict.faults.push_back(std::string("in files kept to fall back on: ") + error.what());
    }
  }

  Pipeline::try_recovery(directory);
  verdict.can_be_served = true;
}

}  // namespace

Verdict verify(const std::shared_ptr<engine::Directory>& directory) {
  Verdict verdict;
  try {
    check(directory, verdict);
  } catch (const engine::StorageError& error) {
    verdict.faults.emplace_back(error.what());
  }
  return verdict;
}

}  // namespace bohm::actors
