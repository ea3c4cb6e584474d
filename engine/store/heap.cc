#include "engine/store/heap.h"

#include <sys/mman.h>
#include <unistd.h>

#include <algorithm>
#include <cstring>
#include <utility>

#include "engine/base/check.h"
#include "engine/base/hardware.h"
#include "engine/base/ids.h"

namespace bohm::engine {
namespace {

constexpr std::size_t huge_page_bytes = 2U << 20U;
constexpr std::size_t mapping_bytes = 64U << 20U;
constexpr std::size_t refill_bytes = 64U << 10U;
constexpr std::size_t max_stock_bytes = 512U << 10U;
constexpr std::size_t least_released_bytes = 64U << 10U;

std::size_t page_bytes() { return static_cast<std::size_t>(sysconf(_SC_PAGESIZE)); }

std::size_t padding(const char* address, std::size_t alignment) {
  return -std::bit_cast<std::uintptr_t>(address) & (alignment - 1);
}

std::size_t refill_count(SizeClass size) {
  return std::max<std::size_t>(1, refill_bytes / class_bytes(size));
}

}  // namespace

Arena::~Arena() {
  for (const std::span<char> mapping : mappings_) {
    ASAN_UNPOISON_MEMORY_REGION(mapping.data(), mapping.size());
    munmap(mapping.data(), mapping.size());
  }
}

char* Arena::allocate(std::size_t bytes) {
  const std::size_t alignment = bytes % page_bytes() == 0 ? page_bytes() : cache_line_bytes;
  if (unused_.size() < bytes + padding(unused_.data(), alignment)) {
    const std::size_t size = std::max(bytes, mapping_bytes) + huge_page_bytes;
    void* const memory =
        mmap(nullptr, size, PROT_READ | PROT_WRITE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);
    const bool system_has_memory = memory != MAP_FAILED;
    BOHM_CHECK(system_has_memory);
    madvise(memory, size, MADV_HUGEPAGE);  // Where it fails, small pages do.
    unused_ = mappings_.emplace_back(static_cast<char*>(memory), size);
    unused_ = unused_.subspan(padding(unused_.data(), huge_page_bytes));
  }
  unused_ = unused_.subspan(padding(unused_.data(), alignment));
  return std::exchange(unused_, unused_.subspan(bytes)).data();
}

void Heap::take(SizeClass size, std::size_t count, std::vector<char*>& blocks) {
  const std::lock_guard lock(mutex_);
  std::vector<char*>& freed = free_blocks_[number(size)];
  const std::size_t reused = std::min(count, freed.size());
  blocks.insert(blocks.end(), freed.end() - static_cast<std::ptrdiff_t>(reused), freed.end());
  freed.resize(freed.size() - reused);
  if (reused != 0) return;

  char* const fresh = blocks_.allocate(count * class_bytes(size));
  for (std::size_t at = count; at-- != 0;) blocks.push_back(fresh + at * class_bytes(size));
}

void Heap::give(SizeClass size, std::span<char* const> blocks) {
  const std::lock_guard lock(mutex_);
  std::vector<char*>& freed = free_blocks_[number(size)];
  freed.insert(freed.end(), blocks.begin(), blocks.end());
}

char* Heap::allocate_array(std::size_t bytes) {
  const std::lock_guard lock(mutex_);
  std::vector<char*>& freed = free_arrays_[std::countr_zero(bytes)];
  if (freed.empty()) return arrays_.allocate(bytes);
  char* const array = freed.back();
  freed.pop_back();
  ASAN_UNPOISON_MEMORY_REGION(array, bytes);
  return array;
}

void Heap::free_array(char* array, std::size_t bytes) {
  const bool released = bytes >= least_released_bytes && madvise(array, bytes, MADV_DONTNEED) == 0;
  if (!released) std::memset(array, 0, bytes);
  ASAN_POISON_MEMORY_REGION(array, bytes);
  const std::lock_guard lock(mutex_);
  free_arrays_[std::countr_zero(bytes)].push_back(array);
}

HeapCache::~HeapCache() {
  for (std::size_t size = 0; size < size_classes; ++size) {
    heap_.give(static_cast<SizeClass>(size), stock_[size]);
  }
}

char* HeapCache::allocate(SizeClass size) {
  std::vector<char*>& stock = stock_[number(size)];
  if (stock.empty()) heap_.take(size, refill_count(size), stock);
  char* const block = stock.back();
  stock.pop_back();
  ASAN_UNPOISON_MEMORY_REGION(block, class_bytes(size));
  return block;
}

void HeapCache::free(char* block, SizeClass size) {
  ASAN_POISON_MEMORY_REGION(block, class_bytes(size));
  std::vector<char*>& stock = stock_[number(size)];
  stock.push_back(block);
  if (stock.size() * class_bytes(size) > max_stock_bytes && stock.size() > 1) {
    const auto colder = std::span(stock).first(stock.size() / 2);
    heap_.give(size, colder);
    stock.erase(stock.begin(), stock.begin() + std::ssize(colder));
  }
}

}  // namespace bohm::engine
