// Maps the keys of one shard of one table to their newest versions, by linear probing. A
// probe starts at the beginning of a cache line, so nearly every key is found in that one line.
//
// Writer:  the CC worker that owns the shard. Ownership moves only between batches.
// Readers: any thread, with no latch and no write to shared memory.
// Freeing: an outgrown slot array and a removed key are retired, and freed behind the watermark.
//
// A slot is given a key once. Removing the key marks the slot, and only a rebuild into a new array
// wins it back. So a reader never pairs one key with another's version.
//
// A reader may still be in the old array after a rebuild. It misses only what was written since,
// which belongs to a later batch than its own.
#pragma once

#include <array>
#include <atomic>
#include <bit>
#include <cstdint>
#include <span>

#include "engine/base/hardware.h"
#include "engine/store/garbage.h"
#include "engine/store/heap.h"
#include "engine/store/key.h"
#include "engine/store/version.h"

namespace bohm::engine {

class alignas(cache_line_bytes) HashIndex {
 public:
  struct Entry {
    const char* key_record = nullptr;  // A narrow one lies in the slot array, and goes with it.
    Version* head = nullptr;
  };

  // What the writer needs to change the index's shape.
  struct Writer {
    HeapCache& heap;
    std::span<Garbage> garbage;  // By shard.
    BatchNumber batch;
  };

  // For any thread. The head is null if the key is not there.
  [[nodiscard]] Entry find(const Key& key) const {
    const auto [slot, head] = probe(key);
    return head == nullptr ? Entry{} : Entry{key_record(*slot, key.wide), head};
  }

  template <class Visit>
  void for_each(bool wide, Visit visit) const {
    for_each_in(0, ~std::size_t{0}, wide, visit);
  }

  // Those in `count` slots from `first` on. Returns whether there are more slots.
  template <class Visit>
  bool for_each_in(std::size_t first, std::size_t count, bool wide, Visit visit) const {
    constexpr std::size_t lookahead = 32;
    const std::span<Slot> all = slots();
    std::size_t at = first;
    for (; at < all.size() && at - first < count; ++at) {
      Version* const coming =
          all[(at + lookahead) & (all.size() - 1)].head.load(std::memory_order_relaxed);
      prefetch(is_live(coming) ? static_cast<const void*>(coming) : this);
      Version* const head = all[at].head.load(std::memory_order_acquire);
      if (is_live(head)) visit(Entry{key_record(all[at], wide), head});
    }
    return at < all.size();
  }
  [[nodiscard]] std::size_t slot_count() const { return slots().size(); }

  // Once the key's line is here: what find() and its caller will read next.
  void prefetch_newest(const Key& key) const {
    const std::span<Slot> all = slots();
    for (const Slot& slot : all.subspan(home(key.hash) & (all.size() - 1), line_slots)) {
      Version* const head = slot.head.load(std::memory_order_acquire);
      if (!is_live(head)) continue;
      if (key.wide ? slot.word >> address_bits != tag(key.hash) : slot.word != key.word) continue;
      if (key.wide) prefetch(&wide_key(slot));
      return prefetch(head);
    }
    prefetch(&all[(home(key.hash) + line_slots) & (all.size() - 1)]);
  }

  // Where the search for a key starts, until the index is next rebuilt.
  class Line;
  [[nodiscard]] Line line(const Key& key) const;

  // For the writer. Makes `version` the key's newest, and returns the one that was, or null.
  Version* push(const Key& key, Version* version, Writer& writer) {
    const auto [slot, head] = probe(key);
    version->set_previous(head);
    if (head == nullptr) {
      insert(slot, key, version, writer);
    } else {
      slot->head.store(version, std::memory_order_release);  // Publishes its ts and its link.
    }
    return head;
  }

  // For the writer. The key must be there. Its versions are the caller's to retire.
  void remove(const Key& key, Writer& writer);

  // For the writer of an index that has never had a key.
  void reserve(std::size_t keys, Heap& heap);

  // For the writer, when there is no reader. The versions are the caller's to free.
  void clear(bool wide, HeapCache& heap);

 private:
  struct Slot {
    // A narrow key, or the address of our copy of a wide one with some of its hash on top.
    std::uint64_t word;
    std::atomic<Version*> head;  // Null while the slot is vacant.
  };

  static constexpr std::size_t line_slots = cache_line_bytes / sizeof(Slot);
  static constexpr unsigned address_bits = 48;
  static constexpr std::uintptr_t removed = 1;

  [[nodiscard]] static std::size_t home(std::uint32_t hash) { return hash * line_slots; }
  [[nodiscard]] static bool is_live(const Version* head) {
    return std::bit_cast<std::uintptr_t>(head) > removed;
  }
  [[nodiscard]] static std::uint64_t tag(std::uint32_t hash) { return hash >> 10U & 0xFFFFU; }
  [[nodiscard]] static const WideKey& wide_key(const Slot& slot) {
    return *std::bit_cast<const WideKey*>(slot.word & ((std::uint64_t{1} << address_bits) - 1));
  }
  [[nodiscard]] static const char* key_record(const Slot& slot, bool wide) {
    return wide ? wide_key(slot).record().data() : reinterpret_cast<const char*>(&slot.word);
  }
  [[nodiscard]] static bool holds(const Slot& slot, const Key& key) {
    if (!key.wide) return slot.word == key.word;
    return slot.word >> address_bits == tag(key.hash) &&
           wide_key(slot).record() == key.wide_key().record();
  }

  [[nodiscard]] std::span<Slot> slots() const {
    const std::uintptr_t array = array_.load(std::memory_order_acquire);  // Pairs with rebuild().
    const std::uintptr_t size_bits = array % cache_line_bytes;
    return {std::bit_cast<Slot*>(array - size_bits), std::size_t{1} << size_bits};
  }

  // The key's slot and head, or the vacant slot where it would go and null.
  [[nodiscard]] std::pair<Slot*, Version*> probe(const Key& key) const;

  void insert(Slot* slot, const Key& key, Version* version, Writer& writer);
  void rebuild(const Key& key, Writer& writer);

  // The one line of every empty index. It stays vacant.
  alignas(cache_line_bytes) static std::array<Slot, line_slots> no_slots;

  // The array's address plus the logarithm of its size, so that one load gives both.
  std::atomic<std::uintptr_t> array_{std::bit_cast<std::uintptr_t>(&no_slots) +
                                     std::countr_zero(line_slots)};
  std::size_t live_ = 0;
  std::size_t used_ = 0;  // Live and removed.
};

// The writer's way to a key that is already there, in a few instructions and with no branch that
// depends on which slot has it.
class HashIndex::Line {
 public:
  Line() = default;
  explicit Line(Slot* slots) : slots_(slots) {}

  void prefetch_first() const { prefetch(slots_); }
  void prefetch_next() const { prefetch(slots_ + line_slots); }

  // The link to the key's newest version. Null if the key is wide, is not there or lies further on.
  [[nodiscard]] std::atomic<Version*>* find(const Key& key) const {
    const auto has = [&](std::size_t at) { return slots_[at].word == key.word ? at : 0; };
    Slot& slot = slots_[has(1) | has(2) | has(3)];
    const bool found =
        slot.word == key.word && is_live(slot.head.load(std::memory_order_relaxed)) && !key.wide;
    return found ? &slot.head : nullptr;
  }

 private:
  Slot* slots_ = nullptr;
};

inline HashIndex::Line HashIndex::line(const Key& key) const {
  const std::span<Slot> all = slots();
  return Line(&all[home(key.hash) & (all.size() - 1)]);
}

}  // namespace bohm::engine
