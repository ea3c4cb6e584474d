// Memory for versions, rows and indexes: blocks in size classes, on huge pages.
//
// Rows are reached at random, so with small pages nearly every access would miss the TLB as well as
// the cache. A freed block is used again for its own class, and for others only near the limit.
#pragma once

#include <sanitizer/asan_interface.h>

#include <array>
#include <bit>
#include <cstdint>
#include <mutex>
#include <span>
#include <vector>

#include "engine/base/hardware.h"
#include "engine/base/limits.h"

namespace bohm::engine {

// Sizes go up by 16 bytes to 128, then in four steps to each doubling. Class 0 is "no block".
enum class SizeClass : std::uint8_t { none };

// For 1 to max_stored_row_bytes.
constexpr SizeClass size_class(std::size_t bytes) {
  if (bytes <= 128) return static_cast<SizeClass>((bytes + 15) / 16);
  const std::size_t step_bits = std::bit_width(bytes - 1) - 3;
  return static_cast<SizeClass>(4 * step_bits + ((bytes - 1) >> step_bits) - 15);
}

constexpr std::size_t class_bytes(SizeClass size) {
  const auto rank = static_cast<std::size_t>(size);
  return rank <= 8 ? 16 * rank : (4 + rank % 4) << (rank / 4 + 3);
}

inline constexpr std::size_t size_classes =
    static_cast<std::size_t>(size_class(max_stored_row_bytes)) + 1;

// Zeroed memory, handed out once and unmapped at the end. Not thread-safe.
class Arena {
 public:
  enum class Pages { small, huge };

  explicit Arena(Pages pages = Pages::huge) : pages_(pages) {}
  Arena(const Arena&) = delete;
  Arena& operator=(const Arena&) = delete;
  ~Arena();

  [[nodiscard]] char* allocate(std::size_t bytes, std::size_t alignment = cache_line_bytes);

 private:
  Pages pages_;
  std::vector<std::span<char>> mappings_;
  std::span<char> unused_;
};

// Thread-safe, by a lock: workers come here through a HeapCache, for many blocks at a time.
class Heap {
 public:
  // Appends 1 to `count` blocks to `blocks`.
  void take(SizeClass size, std::size_t count, std::vector<char*>& blocks);
  void give(SizeClass size, std::span<char* const> blocks);

  // For an index's slots: zeroed, and a power of two in size. The pages of a large array go back to
  // the system when it is freed, since a growing index never needs that size again.
  [[nodiscard]] char* allocate_array(std::size_t bytes);
  void free_array(char* array, std::size_t bytes);

  [[nodiscard]] std::size_t used_bytes();

  // Rather than grow past this, it joins free blocks that lie side by side, for any class to use.
  void set_soft_limit(std::size_t bytes) { soft_limit_bytes_ = bytes; }

 private:
  [[nodiscard]] std::span<char> carve(std::size_t block_bytes, std::size_t count);
  void join_free_blocks();
  void list_as_blocks(std::span<char> run);

  std::mutex mutex_;
  Arena blocks_;
  Arena arrays_;
  std::array<std::vector<char*>, size_classes> free_blocks_;
  std::array<std::vector<char*>, 64> free_arrays_;  // By the logarithm of their size.
  std::vector<std::span<char>> joined_;

  std::size_t soft_limit_bytes_ = ~std::size_t{0};
  std::size_t used_bytes_ = 0;
  std::size_t listed_bytes_ = 0;      // In `free_blocks_`,
  std::size_t unjoinable_bytes_ = 0;  // of which this many were found to lie apart.
};

// One thread's stock of blocks. It may free a block that another thread allocated.
class HeapCache {
 public:
  explicit HeapCache(Heap& heap) : heap_(heap) {}
  HeapCache(const HeapCache&) = delete;
  HeapCache& operator=(const HeapCache&) = delete;
  ~HeapCache();

  [[nodiscard]] char* allocate(SizeClass size);
  void free(char* block, SizeClass size);
  void prefetch_next(
      SizeClass size) const;  // The block that allocate() will give, or its first KiB.

  [[nodiscard]] Heap& heap() { return heap_; }

 private:
  Heap& heap_;
  std::array<std::vector<char*>, size_classes> stock_;
};

}  // namespace bohm::engine
