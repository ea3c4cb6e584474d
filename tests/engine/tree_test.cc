#include "engine/index/tree.h"

#include <doctest/doctest.h>

#include <algorithm>
#include <map>
#include <random>

#include "tests/support/seeds.h"

namespace bohm::engine {
namespace {

using Pairs = std::vector<std::pair<std::string, std::uint64_t>>;

// A tree, and a std::map that gets the same changes.
class TwinMaps {
 public:
  explicit TwinMaps(std::uint64_t seed)
      : random_(seed),
        keys_(std::array{10, 300, 5000}[seed % 3]),
        longest_(std::array{1, 40, 700, 19990}[seed / 3 % 4]) {
    if (longest_ > 1000) keys_ = std::min<std::size_t>(keys_, 300);
  }

  // It grows, churns and then shrinks to nothing.
  void run() {
    for (const std::size_t erased_in_ten : {0, 1, 5, 9}) {
      for (int round = 0; round < 6; ++round) update(draw_changes(erased_in_ten));
    }
    std::map<std::string, bool> all;
    for (const auto& [key, value] : map_) all[key] = true;
    update(all);
    cache_.reset();
    CHECK(heap_.used_bytes() == 0);
  }

 private:
  // Their bytes are of all values, and some are the beginnings of others.
  [[nodiscard]] std::string key_at(std::size_t number) const {
    std::string key{static_cast<char>(number / 512), static_cast<char>(number / 2)};
    if (number % 2 == 1) key.append(1 + number * 7919 % longest_, static_cast<char>(number * 3));
    return key;
  }

  // Keys, scattered or in a row, and whether each is erased.
  std::map<std::string, bool> draw_changes(std::size_t erased_in_ten) {
    std::map<std::string, bool> drawn;
    const bool in_a_row = random_() % 2 == 0;
    std::size_t number = random_();
    for (std::size_t count = 1 + random_() % (random_() % 3 == 0 ? 3 : keys_ / 2); count != 0;
         --count) {
      number = (in_a_row ? number + 1 : random_()) % keys_;
      drawn[key_at(number)] = random_() % 10 < erased_in_ten;
    }
    return drawn;
  }

  void update(const std::map<std::string, bool>& drawn) {
    std::vector<Tree::Change> changes;
    changes.reserve(drawn.size());
    for (const auto& [key, erase] : drawn) changes.push_back({key, random_() | 1U, erase});
    const bool has_readers = random_() % 4 != 0;
    std::vector<const TreeNode*> replaced;
    tree_.update(changes, *cache_, has_readers ? &replaced : nullptr);
    if (has_readers) compare();  // They see none of it yet.
    tree_.publish();
    for (const TreeNode* const node : replaced) node->free(*cache_);

    std::size_t wrong_old_values = 0;
    for (const Tree::Change& change : changes) {
      const std::string key(change.key);
      wrong_old_values += std::exchange(map_[key], change.value) == change.old_value ? 0 : 1;
      if (change.erase) map_.erase(key);
    }
    REQUIRE(wrong_old_values == 0);
    compare();
  }

  void compare() {
    compare({"", "\xFF", random_() % 2 == 0}, map_.size() + 1);
    for (int count = 0; count < 8; ++count) {
      const std::size_t low = random_() % keys_;
      const std::size_t high = count % 2 == 0 ? low + random_() % 20 : random_() % keys_;
      compare({key_at(low), key_at(high), random_() % 2 == 0}, 1 + random_() % 60);
    }
  }

  void compare(const KeyRange& range, std::size_t limit) {
    Pairs wanted;
    if (range.low < range.high) {
      const auto begin = map_.lower_bound(range.low);
      const auto end = map_.lower_bound(range.high);
      for (auto at = range.reverse ? end : begin;
           at != (range.reverse ? begin : end) && wanted.size() < limit;) {
        wanted.emplace_back(range.reverse ? *--at : *at++);
      }
    }
    Pairs found;
    tree_.scan(range, [&](std::string_view key, std::uint64_t value) {
      found.emplace_back(key, value);
      return found.size() < limit;
    });
    REQUIRE(found == wanted);
  }

  std::mt19937_64 random_;
  std::size_t keys_;
  std::size_t longest_;
  Heap heap_;
  std::optional<HeapCache> cache_{heap_};
  Tree tree_;
  std::map<std::string, std::uint64_t, std::less<>> map_;
};

TEST_CASE("a tree has what a std::map has, shows an update whole, and frees every node") {
  for (std::uint64_t seed = 0; seed < test::seed_count(12); ++seed) {
    CAPTURE(seed);
    TwinMaps(seed).run();
  }
}

TEST_CASE("long keys that come one at a time, in either order, leave the tree shallow") {
  for (const std::size_t length : {100, 175, 400, 19990}) {
    for (const bool falling : {true, false}) {
      Heap heap;
      HeapCache cache(heap);
      Tree tree;
      std::size_t height = 0;
      for (int number = 0; number < 256; ++number) {
        std::string key(length, 'x');
        key[0] = static_cast<char>(falling ? 255 - number : number);
        Tree::Change change{key, 1, false};
        std::vector<const TreeNode*> path;
        tree.update({&change, 1}, cache, &path);
        height = path.size();
        for (const TreeNode* const node : path) node->free(cache);
      }
      CHECK(height <= 8);
      tree.clear(cache);
    }
  }
}

}  // namespace
}  // namespace bohm::engine
