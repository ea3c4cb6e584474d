// An ordered map from bytes to numbers: a B+tree whose nodes never change. An update copies the
// nodes that it touches, once each, however many of its keys fall there.
//
// Writer:  one thread.
// Readers: any thread, with no lock and no write to shared memory. Each sees one whole update.
// Freeing: the writer gets the nodes that it has replaced, to free once no reader can be in them.
#pragma once

#include <atomic>
#include <cstdint>
#include <span>
#include <string_view>
#include <vector>

#include "engine/base/bytes.h"
#include "engine/store/heap.h"

namespace bohm::engine {

struct KeyRange {
  std::string_view low;   // Included.
  std::string_view high;  // Excluded.
  bool reverse = false;
};

// One block of just its size: this header, the values, where each key ends, and the keys. Above the
// leaves, a value is a child, and its key is the least in that child.
struct TreeNode {
  std::uint16_t count;
  std::uint8_t height;
  SizeClass size;
  std::uint32_t unused;

  [[nodiscard]] const std::uint64_t* values() const {
    return reinterpret_cast<const std::uint64_t*>(this + 1);
  }
  [[nodiscard]] const std::uint16_t* offsets() const {  // One more than there are keys.
    return reinterpret_cast<const std::uint16_t*>(values() + count);
  }
  [[nodiscard]] const char* keys() const {
    return reinterpret_cast<const char*>(offsets() + count + 1);
  }
  [[nodiscard]] std::string_view key(std::size_t at) const {
    return {keys() + offsets()[at], keys() + offsets()[at + 1]};
  }
  [[nodiscard]] const TreeNode* child(std::size_t at) const {
    return std::bit_cast<const TreeNode*>(values()[at]);
  }

  [[nodiscard]] std::size_t count_below(std::string_view wanted) const;
  [[nodiscard]] std::size_t child_for(std::string_view wanted) const;
  void prefetch_all() const;
  void free(HeapCache& heap) const;
};

class Tree {
 public:
  struct Change {
    std::string_view key;  // Of at most 20,000 bytes.
    std::uint64_t value;
    bool erase;
    std::uint64_t old_value = 0;  // Set by update(), if the key was there.
  };

  // For any thread. Calls visit(key, value) in order, for as long as that returns true.
  template <class Visit>
  void scan(const KeyRange& range, Visit visit) const {
    const TreeNode* const root = root_.load(std::memory_order_acquire);
    if (root != nullptr) scan(*root, range, visit);
  }

  // For the writer. The changes are sorted, with no key twice. Readers see them from publish() on.
  // With no `replaced`, there must be no reader, and old nodes are freed at once.
  void update(std::span<Change> changes, HeapCache& heap, std::vector<const TreeNode*>* replaced);
  void publish() { root_.store(next_root_, std::memory_order_release); }

  void clear(HeapCache& heap);  // When there is no reader.

 private:
  template <class Visit>
  static bool scan(const TreeNode& node, const KeyRange& range, Visit& visit) {
    node.prefetch_all();
    const bool is_leaf = node.height == 0;
    const auto enter = [&](std::size_t at) {
      return is_leaf ? visit(node.key(at), node.values()[at]) : scan(*node.child(at), range, visit);
    };
    if (range.reverse) {
      for (std::size_t at = node.count_below(range.high); at-- != 0;) {
        if ((is_leaf && node.key(at) < range.low) || !enter(at)) return false;
      }
      return true;
    }
    for (std::size_t at = is_leaf ? node.count_below(range.low) : node.child_for(range.low);
         at < node.count; ++at) {
      if (node.key(at) >= range.high || !enter(at)) return false;
    }
    return true;
  }

  std::atomic<const TreeNode*> root_ = nullptr;
  const TreeNode* next_root_ = nullptr;
};

}  // namespace bohm::engine
