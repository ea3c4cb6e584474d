#include "engine/store/hash_index.h"

#include <algorithm>

#include "engine/base/check.h"

namespace bohm::engine {
namespace {

constexpr std::size_t least_slots = 8;

}  // namespace

alignas(cache_line_bytes) std::array<HashIndex::Slot, HashIndex::line_slots> HashIndex::no_slots{};

std::pair<HashIndex::Slot*, Version*> HashIndex::probe(const Key& key) const {
  const std::span<Slot> all = slots();
  for (std::size_t at = home(key.hash);; ++at) {
    Slot& slot = all[at & (all.size() - 1)];
    Version* const head = slot.head.load(std::memory_order_acquire);  // Guards `word`.
    if (head == nullptr || (is_live(head) && holds(slot, key))) return {&slot, head};
  }
}

void HashIndex::insert(Slot* slot, const Key& key, Version* version, Writer& writer) {
  if (slots().data() == no_slots.data() || 4 * (used_ + 1) > 3 * slots().size()) {
    rebuild(key, writer);
    slot = probe(key).first;
  }
  std::uint64_t stored = key.word;
  if (key.wide) {
    char* const copy = writer.heap.allocate(size_class(key.wide_key().total_bytes()));
    stored = key.moved_to(copy).word;
    BOHM_CHECK(stored >> address_bits == 0);
    stored |= tag(key.hash) << address_bits;
  }
  slot->word = stored;
  slot->head.store(version, std::memory_order_release);  // Publishes the key and the version.
  ++live_;
  ++used_;
}

void HashIndex::remove(const Key& key, Writer& writer) {
  const auto [slot, head] = probe(key);
  BOHM_CHECK(head != nullptr);
  slot->head.store(std::bit_cast<Version*>(removed), std::memory_order_relaxed);
  if (key.wide) {
    const WideKey& copy = wide_key(*slot);
    writer.garbage[number(key.shard())].retired.push_back({Retired::What::wide_key, key.table,
                                                           const_cast<WideKey*>(&copy),
                                                           copy.total_bytes(), writer.batch});
  }
  --live_;
  if (slots().size() > least_slots && 16 * live_ < slots().size()) rebuild(key, writer);
}

void HashIndex::reserve(std::size_t keys, Heap& heap) {
  const std::size_t size = std::bit_ceil(std::max(least_slots, keys + keys / 3));
  array_ = std::bit_cast<std::uintptr_t>(heap.allocate_array(size * sizeof(Slot))) +
           std::countr_zero(size);
}

void HashIndex::clear(bool wide, HeapCache& heap) {
  const std::span<Slot> old = slots();
  for (const Slot& slot : old) {
    if (!wide || !is_live(slot.head.load(std::memory_order_relaxed))) continue;
    const WideKey& copy = wide_key(slot);
    heap.free(reinterpret_cast<char*>(const_cast<WideKey*>(&copy)), size_class(copy.total_bytes()));
  }
  if (old.data() != no_slots.data()) {
    heap.heap().free_array(reinterpret_cast<char*>(old.data()), old.size_bytes());
  }
  std::construct_at(this);
}

// Leaves the array at most half full, so the next rebuild is as many changes away as this one
// costs.
void HashIndex::rebuild(const Key& key, Writer& writer) {
  const std::span<Slot> old = slots();
  const std::size_t size = std::bit_ceil(std::max(least_slots, 2 * (live_ + 1)));
  auto* const fresh =
      reinterpret_cast<Slot*>(writer.heap.heap().allocate_array(size * sizeof(Slot)));
  for (const Slot& slot : old) {
    Version* const head = slot.head.load(std::memory_order_relaxed);
    if (!is_live(head)) continue;
    std::size_t at = home(key.wide ? wide_key(slot).hash : hash_narrow(slot.word)) & (size - 1);
    while (fresh[at].head.load(std::memory_order_relaxed) != nullptr) at = (at + 1) & (size - 1);
    fresh[at].word = slot.word;
    fresh[at].head.store(head, std::memory_order_relaxed);
  }
  // Release: a reader that finds the new array must find it filled.
  array_.store(std::bit_cast<std::uintptr_t>(fresh) + std::countr_zero(size),
               std::memory_order_release);
  used_ = live_;
  if (old.data() != no_slots.data()) {
    writer.garbage[number(key.shard())].retired.push_back(
        {Retired::What::slots, key.table, old.data(), old.size_bytes(), writer.batch});
  }
}

}  // namespace bohm::engine
