#include "engine/cc/version_pool.h"

#include <new>

namespace bohm::engine {

void VersionPool::refill(TableId table) {
  constexpr std::size_t refill_versions = 256;
  const SizeClass size = store_.version_class(table);
  std::vector<Version*>& spares = spares_[number(table)];
  owned_ += refill_versions;
  spares.insert(spares.begin(), refill_versions, nullptr);
  for (std::size_t at = refill_versions; at-- != 0;)
    spares[at] = new (heap_.allocate(size)) Version;
}

void VersionPool::settle(std::size_t kept) {
  auto taken = static_cast<std::int64_t>(std::exchange(owned_, 0));
  for (std::size_t table = 0; table < spares_.size(); ++table) {
    taken -= std::ssize(spares_[table]);
    owned_ += std::min(spares_[table].size(), kept);
    for (std::vector<Version*>& spares = spares_[table]; spares.size() > kept; spares.pop_back()) {
      Version* const version = spares.back();
      ASAN_UNPOISON_MEMORY_REGION(version, sizeof(Version));
      version->drop_body(heap_);
      heap_.free(reinterpret_cast<char*>(version),
                 store_.version_class(static_cast<TableId>(table)));
    }
  }
  if (taken != 0) store_.count_versions(taken);
}

}  // namespace bohm::engine
