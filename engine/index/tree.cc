#include "engine/index/tree.h"

#include <algorithm>
#include <array>

#include "engine/base/check.h"

namespace bohm::engine {
namespace {

// A node is copied whole for one change, and fetched whole for one search.
constexpr std::size_t node_bytes = 512;
constexpr std::size_t least_node_bytes = 128;  // A smaller one joins its next sibling.
constexpr std::size_t bytes_beside_key = sizeof(std::uint64_t) + sizeof(std::uint16_t);

// As `a < b`. Most keys are a few words long, and comparing those takes less than calling memcmp.
bool is_before(std::string_view a, std::string_view b) {
  constexpr std::size_t word_bytes = sizeof(std::uint64_t);
  for (; a.size() >= word_bytes && b.size() >= word_bytes;
       a.remove_prefix(word_bytes), b.remove_prefix(word_bytes)) {
    const auto x = load<std::uint64_t>(a.data());
    const auto y = load<std::uint64_t>(b.data());
    if (x != y) return __builtin_bswap64(x) < __builtin_bswap64(y);
  }
  return !b.empty() && (a.empty() || a < b);
}

// The entries of one level that are on their way into new nodes.
class Level {
 public:
  [[nodiscard]] std::size_t count() const { return values_.size(); }
  [[nodiscard]] std::size_t bytes(std::size_t begin, std::size_t end) const {
    return offsets_[end] - offsets_[begin] + (end - begin) * bytes_beside_key;
  }
  [[nodiscard]] std::uint64_t first_value() const { return values_.front(); }

  void add(std::string_view key, std::uint64_t value) {
    copy_bytes(keys_.extend(key.size()), key);
    offsets_.push_back(keys_.size());
    values_.push_back(value);
  }

  void add(const TreeNode& node, std::size_t begin, std::size_t end) {
    const std::uint16_t* const offsets = node.offsets();
    const std::size_t shift = keys_.size() - offsets[begin];
    keys_.append({node.keys() + offsets[begin], node.keys() + offsets[end]});
    const auto added = offsets_.insert(offsets_.end(), offsets + begin + 1, offsets + end + 1);
    std::for_each(added, offsets_.end(), [shift](std::size_t& offset) { offset += shift; });
    values_.insert(values_.end(), node.values() + begin, node.values() + end);
  }

  [[nodiscard]] const TreeNode* make_node(std::size_t begin, std::size_t end, std::size_t height,
                                          HeapCache& heap) const {
    const std::size_t key_bytes = offsets_[end] - offsets_[begin];
    BOHM_CHECK(key_bytes <= 0xFFFF);
    const SizeClass size = size_class(sizeof(TreeNode) + sizeof(std::uint16_t) + bytes(begin, end));
    const auto* const node = new (heap.allocate(size))
        TreeNode{static_cast<std::uint16_t>(end - begin), static_cast<std::uint8_t>(height), size};
    heap.prefetch_next(size);
    std::copy_n(&values_[begin], end - begin, const_cast<std::uint64_t*>(node->values()));
    std::transform(
        &offsets_[begin], &offsets_[end] + 1, const_cast<std::uint16_t*>(node->offsets()),
        [base = offsets_[begin]](std::size_t at) { return static_cast<std::uint16_t>(at - base); });
    copy_bytes(const_cast<char*>(node->keys()), keys_.view().substr(offsets_[begin], key_bytes));
    return node;
  }

  void clear() {
    keys_.clear();
    offsets_.resize(1);
    values_.clear();
  }

 private:
  ByteBuffer keys_;
  std::vector<std::size_t> offsets_{0};
  std::vector<std::uint64_t> values_;
};

// One update of one tree.
class Merge {
 public:
  using Changes = std::span<Tree::Change>;

  Merge(HeapCache& heap, std::vector<const TreeNode*>* replaced)
      : heap_(heap), replaced_(replaced) {}

  [[nodiscard]] const TreeNode* run(const TreeNode* root, Changes changes) {
    static constexpr struct {
      TreeNode node;
      std::uint16_t offset;
    } empty{};
    std::size_t height = root != nullptr ? root->height : 0;
    if (root != nullptr) {
      if (replaced_ != nullptr) scout_ = {root, changes};
      merge(*root, changes);
    } else {
      merge_leaf(empty.node, changes);
    }
    for (; level(height).count() > (height == 0 ? 0 : 1); ++height) flush(height);
    if (level(height).count() == 0) return nullptr;

    root = std::bit_cast<const TreeNode*>(level(height).first_value());
    level(height).clear();
    while (root->height != 0 && root->count == 1) retire(std::exchange(root, root->child(0)));
    return root;
  }

 private:
  // Kept from one update to the next, for their memory. They are empty in between.
  static Level& level(std::size_t height) {
    thread_local std::array<Level, 64> levels;
    return levels.at(height);
  }

  // Adds what becomes of a node's entries to its level.
  void merge(const TreeNode& node, Changes changes) {
    if (node.height == 0) {
      merge_leaf(node, changes);
    } else {
      merge_children(node, changes);
    }
    retire(&node);
  }

  void merge_leaf(const TreeNode& leaf, Changes changes) {
    Level& out = level(0);
    std::size_t done = 0;
    for (Tree::Change& change : changes) {
      const std::size_t at = leaf.count_below(change.key);
      if (at != done) out.add(leaf, done, at);
      done = at;
      if (at < leaf.count && leaf.key(at) == change.key) change.old_value = leaf.values()[done++];
      if (!change.erase) out.add(change.key, change.value);
    }
    out.add(leaf, done, leaf.count);
  }

  void merge_children(const TreeNode& node, Changes changes) {
    Level& out = level(node.height);
    const Level& below = level(node.height - 1);
    std::size_t done = 0;
    while (done < node.count && (!changes.empty() || below.count() != 0)) {
      if (!changes.empty()) scout(changes.data());
      const std::size_t at = below.count() != 0 ? done : node.child_for(changes.front().key);
      out.add(node, done, at);
      done = at + 1;
      std::size_t inside = done == node.count ? changes.size() : 0;
      while (inside < changes.size() && is_before(changes[inside].key, node.key(done))) ++inside;
      merge(*node.child(at), changes.first(inside));
      changes = changes.subspan(inside);
      if (below.bytes(0, below.count()) >= least_node_bytes) flush(node.height - 1);
    }
    flush(node.height - 1);
    out.add(node, done, node.count);
  }

  // Makes a level's entries into nodes of about equal size, and enters those in the level above.
  // A split leaves two or more in each, however long the keys: that is what bounds the height.
  void flush(std::size_t height) {
    Level& from = level(height);
    const std::size_t count = from.count();
    const std::size_t total = from.bytes(0, count);
    const std::size_t share = total / (total / node_bytes + 1);
    for (std::size_t begin = 0, end = 0; begin < count; begin = end) {
      end = from.bytes(begin, count) < node_bytes ? count : std::min(begin + 2, count);
      while (end < count && from.bytes(begin, end) < share) ++end;
      if (count - end == 1) end = count;
      const TreeNode* const node = from.make_node(begin, end, height, heap_);
      level(height + 1).add(node->key(0), std::bit_cast<std::uint64_t>(node));
    }
    from.clear();
  }

  // Scattered changes would each wait for memory at every level. This walks the old tree for the
  // next few side by side, so that they wait together.
  void scout(const Tree::Change* next) {
    constexpr std::size_t group = 16;
    if (scout_.ahead.size() < 2 || next < scout_.ahead.data()) return;
    const Changes rest = scout_.ahead.subspan(next - scout_.ahead.data());
    const std::size_t count = std::min(group, rest.size());
    std::array<const TreeNode*, group> nodes;
    nodes.fill(scout_.root);
    for (std::size_t height = scout_.root->height; height != 0; --height) {
      for (std::size_t at = 0; at < count; ++at) {
        nodes[at] = nodes[at]->child(nodes[at]->child_for(rest[at].key));
        if (at == 0 || nodes[at] != nodes[at - 1]) nodes[at]->prefetch_all();
      }
    }
    scout_.ahead = rest.subspan(count);
  }

  void retire(const TreeNode* node) {
    if (replaced_ != nullptr) return replaced_->push_back(node);
    node->free(heap_);
  }

  HeapCache& heap_;
  std::vector<const TreeNode*>* replaced_;
  struct {
    const TreeNode* root = nullptr;
    Changes ahead;
  } scout_;
};

void free_subtree(const TreeNode& node, HeapCache& heap) {
  for (std::size_t at = 0; node.height != 0 && at < node.count; ++at) {
    free_subtree(*node.child(at), heap);
  }
  node.free(heap);
}

}  // namespace

std::size_t TreeNode::count_below(std::string_view wanted) const {
  std::size_t low = 0;
  for (std::size_t high = count; low < high;) {
    const std::size_t middle = (low + high) / 2;
    if (is_before(key(middle), wanted)) {
      low = middle + 1;
    } else {
      high = middle;
    }
  }
  return low;
}

std::size_t TreeNode::child_for(std::string_view wanted) const {
  const std::size_t below = count_below(wanted);
  return below == 0 || (below < count && !is_before(wanted, key(below))) ? below : below - 1;
}

void TreeNode::prefetch_all() const {
  for (std::size_t at = 0; at <= node_bytes; at += cache_line_bytes) {
    prefetch(reinterpret_cast<const char*>(this) + at);
  }
}

void TreeNode::free(HeapCache& heap) const {
  heap.free(reinterpret_cast<char*>(const_cast<TreeNode*>(this)), size);
}

void Tree::update(std::span<Change> changes, HeapCache& heap,
                  std::vector<const TreeNode*>* replaced) {
  if (!changes.empty()) next_root_ = Merge(heap, replaced).run(next_root_, changes);
}

void Tree::clear(HeapCache& heap) {
  if (next_root_ != nullptr) free_subtree(*std::exchange(next_root_, nullptr), heap);
  publish();
}

}  // namespace bohm::engine
