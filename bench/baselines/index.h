// What the baselines share: their rows, the index over them, and a transaction's declared keys.
#pragma once

#include <atomic>
#include <bit>
#include <memory>
#include <span>
#include <vector>

#include "bench/machine.h"
#include "bench/workloads/workload.h"
#include "engine/base/hardware.h"
#include "engine/base/random.h"

namespace bohm::bench {

// Maps a row's number to its record, by linear probing on huge pages, as serial_loop.cc does. A
// record is a Header, which is the engine's, followed by the row.
//
// Writers: only the constructor adds keys. A multiversion engine swaps a slot's record.
// Readers: any thread, with no latch.
template <class Header>
class Index {
 public:
  struct Slot {
    std::uint64_t number = 0;
    std::atomic<Header*> record = nullptr;
  };

  explicit Index(const Shape& shape)
      : shape_(shape),
        mask_(std::bit_ceil(2 * shape.all_rows()) - 1),
        slot_memory_((mask_ + 1) * sizeof(Slot)),
        record_memory_(shape.all_rows() * record_bytes()),
        slots_(reinterpret_cast<Slot*>(slot_memory_.data())) {
    std::uninitialized_default_construct_n(slots_, mask_ + 1);
    for (std::uint64_t number = 0; number < shape.all_rows(); ++number) {
      auto* const record = new (record_memory_.data() + number * record_bytes()) Header();
      change_counters(row(record), shape.row_bytes, [&](std::int64_t) { return shape.initial; });
      std::size_t at = home(number);
      while (slots_[at].record.load(std::memory_order_relaxed) != nullptr) at = (at + 1) & mask_;
      slots_[at].number = number;
      slots_[at].record.store(record, std::memory_order_relaxed);
    }
  }

  [[nodiscard]] const Shape& shape() const { return shape_; }
  [[nodiscard]] std::size_t record_bytes() const {
    return header_bytes + (shape_.row_bytes + 7) / 8 * 8;
  }
  [[nodiscard]] static char* row(Header* record) {
    return reinterpret_cast<char*>(record) + header_bytes;
  }

  // The row must exist.
  [[nodiscard]] Slot& find(std::uint64_t number) const {
    std::size_t at = home(number);
    while (slots_[at].number != number) at = (at + 1) & mask_;
    return slots_[at];
  }

  void prefetch_slot(std::uint64_t number) const { engine::prefetch(&slots_[home(number)]); }

  // Once no transaction runs.
  [[nodiscard]] Counters read_back() const {
    Counters counters(shape_.all_rows());
    for (const Slot& slot : std::span(slots_, mask_ + 1)) {
      Header* const record = slot.record.load();
      if (record) counters[slot.number] = common_counter({row(record), shape_.row_bytes});
    }
    return counters;
  }

 private:
  static constexpr std::size_t header_bytes = std::is_empty_v<Header> ? 0 : sizeof(Header);

  [[nodiscard]] std::size_t home(std::uint64_t number) const { return engine::mix(number) & mask_; }

  Shape shape_;
  std::size_t mask_;
  HugeMemory slot_memory_;
  HugeMemory record_memory_;
  Slot* slots_;
};

// The rows that one transaction declares. They are looked up together, so that their cache misses
// overlap, and the transaction then takes them in order with no second search.
template <class Header>
class Footprint {
 public:
  struct Access {
    std::uint64_t number;
    bool writes;
    typename Index<Header>::Slot* slot;
  };

  explicit Footprint(const Index<Header>& index) : index_(index) {}

  void declare(const auto& workload, Call call) {
    accesses_.clear();
    workload.keys(*this, call);
    for (Access& access : accesses_) access.slot = &index_.find(access.number);
    for (std::size_t at = 0; at < std::min(lookahead, accesses_.size()); ++at) prefetch_record(at);
  }

  // For the workload's `keys`.
  void read(std::size_t table, std::int64_t key) { add(table, key, false); }
  void write(std::size_t table, std::int64_t key) { add(table, key, true); }

  [[nodiscard]] std::span<const Access> accesses() const { return accesses_; }

  void rewind() { next_ = 0; }

  [[nodiscard]] std::atomic<Header*>& take() {
    if (next_ + lookahead < accesses_.size()) prefetch_record(next_ + lookahead);
    return accesses_[next_++].slot->record;
  }

 private:
  static constexpr std::size_t lookahead = 16;  // All of a short transaction's rows.

  void add(std::size_t table, std::int64_t key, bool writes) {
    accesses_.push_back({index_.shape().row_number(table, key), writes, nullptr});
    index_.prefetch_slot(accesses_.back().number);
  }

  void prefetch_record(std::size_t at) const {
    Header* const record = accesses_[at].slot->record.load(std::memory_order_relaxed);
    const char* const row = Index<Header>::row(record);
    engine::prefetch(record);
    for (std::size_t byte = 0; byte < index_.shape().row_bytes; byte += field_bytes) {
      engine::prefetch(row + byte);
    }
  }

  const Index<Header>& index_;
  std::vector<Access> accesses_;
  std::size_t next_ = 0;
};

}  // namespace bohm::bench
