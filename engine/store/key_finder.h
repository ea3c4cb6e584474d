// Finds a key among one call's keys, in constant time however many there are.
#pragma once

#include <bit>
#include <cstdint>
#include <span>
#include <vector>

#include "engine/store/key.h"

namespace bohm::engine {

// Works on any list whose items have a `key`. Between two reset()s the list may only grow.
class KeyFinder {
 public:
  void reset() { indexed_ = 0; }

  // The position of `key` in `items`, or items.size().
  template <class Item>
  [[nodiscard]] std::size_t find(std::span<Item> items, const Key& key) {
    if (items.size() > max_scanned) return look_up(items, key);
    std::size_t at = 0;
    while (at < items.size() && !(items[at].key == key)) ++at;
    return at;
  }

 private:
  static constexpr std::size_t max_scanned = 24;
  static constexpr std::uint32_t vacant = ~std::uint32_t{0};

  template <class Item>
  [[gnu::noinline]] std::size_t look_up(std::span<Item> items, const Key& key) {
    if (indexed_ == 0 || slots_.size() < 2 * items.size()) {
      slots_.assign(std::bit_ceil(8 * items.size()), vacant);
      indexed_ = 0;
    }
    for (; indexed_ < items.size(); ++indexed_) {
      slot_of(items, items[indexed_].key) = static_cast<std::uint32_t>(indexed_);
    }
    const std::uint32_t position = slot_of(items, key);
    return position == vacant ? items.size() : position;
  }

  template <class Item>
  std::uint32_t& slot_of(std::span<Item> items, const Key& key) {
    for (std::size_t at = key.hash;; ++at) {
      std::uint32_t& slot = slots_[at & (slots_.size() - 1)];
      if (slot == vacant || items[slot].key == key) return slot;
    }
  }

  std::vector<std::uint32_t> slots_;  // Positions, by open addressing.
  std::size_t indexed_ = 0;
};

}  // namespace bohm::engine
