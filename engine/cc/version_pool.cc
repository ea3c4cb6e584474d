#include "engine/cc/version_pool.h"

#include <new>

namespace bohm::engine {

void VersionPool::refill(TableId table) {
  constexpr std::size_t refill_versions = 256;
  const SizeClass size = store_.version_class(table);
  std::vector<Version*>& spares = spares_[number(table)];
  spares.insert(spares.begin(), refill_versions, nullptr);
  for (std::size_t at = refill_versions; at-- != 0;)
    spares[at] = new (heap_.allocate(size)) Version;
}

void VersionPool::settle(std::size_t kept) {
  if (in_use_change_ != 0) store_.count_versions(std::exchange(in_use_change_, 0));
  for (std::size_t table = 0; table < spares_.size(); ++table) {
    for (std::vector<Version*>& spares = spares_[table]; spares.size() > kept; spares.pop_back()) {
      Version* const version = spares.back();
      ASAN_UNPOISON_MEMORY_REGION(version, sizeof(Version));
      version->drop_body(heap_);
      heap_.free(reinterpret_cast<char*>(version),
                 store_.version_class(static_cast<TableId>(table)));
    }
  }
}

}  // namespace bohm::engine
