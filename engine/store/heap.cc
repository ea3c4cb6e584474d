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
  // Whole cache lines, so that one refill ends where the next begins.
  const std::size_t count = refill_bytes / class_bytes(size);
  return count >= 4 ? count / 4 * 4 : 1;
}

}  // namespace

Arena::~Arena() {
  for (const std::span<char> mapping : mappings_) {
    ASAN_UNPOISON_MEMORY_REGION(mapping.data(), mapping.size());
    munmap(mapping.data(), mapping.size());
  }
}

char* Arena::allocate(std::size_t bytes, std::size_t alignment) {
  if (unused_.size() < bytes + padding(unused_.data(), alignment)) {
    const std::size_t size = std::max(bytes, mapping_bytes) + huge_page_bytes;
    void* const memory =
        mmap(nullptr, size, PROT_READ | PROT_WRITE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);
    const bool system_has_memory = memory != MAP_FAILED;
    BOHM_CHECK(system_has_memory);
    madvise(memory, size, pages_ == Pages::huge ? MADV_HUGEPAGE : MADV_NOHUGEPAGE);  // If it can.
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
  used_bytes_ += reused * class_bytes(size);
  listed_bytes_ -= reused * class_bytes(size);
  unjoinable_bytes_ = std::min(unjoinable_bytes_, listed_bytes_);
  if (reused != 0) return;

  const std::span<char> fresh = carve(class_bytes(size), count);
  used_bytes_ += fresh.size();
  for (std::size_t end = fresh.size(); end != 0;)
    blocks.push_back(&fresh[end -= class_bytes(size)]);
}

std::span<char> Heap::carve(std::size_t block_bytes, std::size_t count) {
  if (used_bytes_ + listed_bytes_ > soft_limit_bytes_ &&
      listed_bytes_ - unjoinable_bytes_ > soft_limit_bytes_ / 16) {
    join_free_blocks();
  }
  const std::size_t bytes = count * block_bytes;
  const auto run = std::ranges::find_if(joined_, [&](auto each) { return each.size() >= bytes; });
  if (run == joined_.end()) return {blocks_.allocate(bytes), bytes};

  const std::span<char> carved = run->first(bytes);
  *run = run->subspan(bytes);
  if (run->size() < refill_bytes) {
    list_as_blocks(*run);
    *run = joined_.back();
    joined_.pop_back();
  }
  return carved;
}

void Heap::list_as_blocks(std::span<char> run) {
  listed_bytes_ += run.size();
  while (!run.empty()) {
    std::size_t size = number(size_class(run.size()));
    if (class_bytes(static_cast<SizeClass>(size)) > run.size()) --size;
    free_blocks_.at(size).push_back(run.data());
    run = run.subspan(class_bytes(static_cast<SizeClass>(size)));
  }
}

void Heap::join_free_blocks() {
  std::vector<std::span<char>> all;
  for (std::size_t size = 1; size < size_classes; ++size) {
    for (char* const block : std::exchange(free_blocks_.at(size), {})) {
      all.emplace_back(block, class_bytes(static_cast<SizeClass>(size)));
    }
  }
  std::ranges::sort(all, {}, [](std::span<char> block) { return block.data(); });

  for (std::size_t first = 0, end = 0; first < all.size(); first = end) {
    std::span<char> run = all[first].first(0);
    for (; end < all.size() && all[end].data() == run.data() + run.size(); ++end) {
      run = {run.data(), run.size() + all[end].size()};
    }
    if (run.size() >= 4 * refill_bytes) {
      joined_.push_back(run);
      listed_bytes_ -= run.size();
      continue;
    }
    for (const std::span<char> block : std::span(all).subspan(first, end - first)) {
      free_blocks_.at(number(size_class(block.size()))).push_back(block.data());
    }
  }
  unjoinable_bytes_ = listed_bytes_;
}

std::size_t Heap::used_bytes() {
  const std::lock_guard lock(mutex_);
  return used_bytes_;
}

void Heap::give(SizeClass size, std::span<char* const> blocks) {
  const std::lock_guard lock(mutex_);
  std::vector<char*>& freed = free_blocks_[number(size)];
  freed.insert(freed.end(), blocks.begin(), blocks.end());
  used_bytes_ -= blocks.size() * class_bytes(size);
  listed_bytes_ += blocks.size() * class_bytes(size);
}

char* Heap::allocate_array(std::size_t bytes) {
  const std::lock_guard lock(mutex_);
  std::vector<char*>& freed = free_arrays_[std::countr_zero(bytes)];
  used_bytes_ += bytes;
  if (freed.empty()) return arrays_.allocate(bytes, std::min(bytes, page_bytes()));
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
  used_bytes_ -= bytes;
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

void HeapCache::prefetch_next(SizeClass size) const {
  const std::vector<char*>& stock = stock_[number(size)];
  if (stock.empty()) return;
  const std::size_t bytes = std::min<std::size_t>(class_bytes(size), 1024);
  for (std::size_t at = 0; at < bytes; at += cache_line_bytes) prefetch_to_write(stock.back() + at);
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
