// One state of one row. It starts as a placeholder, and is filled once.
//
// Writer:  the CC worker that owns the key sets `ts` and `previous`. Then the execution worker that
//          runs transaction `ts` writes the row.
// Readers: any thread. The row may be read only once state() has said that it is filled.
// Freeing: by the CC worker, when no transaction or snapshot can reach it (cc/collector.h).
//
// Two of the paper's fields are left out. The end timestamp is the next version's `ts`, which a
// reader has just passed. The producing transaction is found from `ts`, its place in the log.
#pragma once

#include <atomic>
#include <cstdint>
#include <string_view>

#include "engine/base/bytes.h"
#include "engine/base/ids.h"
#include "engine/store/heap.h"

namespace bohm::engine {

// A short row lies right behind this header, in room that is the same for all of a table's
// versions. A longer one lies in a block of its own, the body, and that room holds its address.
// A collected version keeps its body, since its next row will most likely be of the same size.
class Version {
 public:
  enum class State : std::uint8_t { unfilled, present, absent };

  void become_placeholder(Timestamp ts) {
    ts_ = ts;
    state_.store(State::unfilled, std::memory_order_relaxed);  // The index publishes it.
  }

  [[nodiscard]] Timestamp ts() const { return ts_; }

  // Follow it only from a version that is too new for you: past that, it may dangle.
  // Relaxed: whatever it can lead to was published before this version was.
  [[nodiscard]] Version* previous() const { return previous_.load(std::memory_order_relaxed); }
  void set_previous(Version* previous) { previous_.store(previous, std::memory_order_relaxed); }

  // Acquire and release: a reader that sees a filled state must also see the row.
  [[nodiscard]] State state() const { return state_.load(std::memory_order_acquire); }
  void fill(State state) { state_.store(state, std::memory_order_release); }

  [[nodiscard]] std::string_view row() const { return {has_body() ? body() : room(), size_}; }

  [[nodiscard]] std::uint16_t layout() const { return layout_; }  // Of its table, for the row.

  // Makes space for a row of `bytes`, in a version that has `room_bytes` behind its header.
  [[nodiscard]] char* resize(std::size_t bytes, std::uint16_t layout, std::size_t room_bytes,
                             HeapCache& heap) {
    layout_ = layout;
    size_ = static_cast<std::uint32_t>(bytes);
    const SizeClass wanted = bytes <= room_bytes ? SizeClass::none : size_class(bytes);
    if (wanted != body_class()) {
      drop_body(heap);
      if (wanted != SizeClass::none) store(room(), heap.allocate(wanted));
      body_class_.store(wanted, std::memory_order_relaxed);
    }
    return has_body() ? body() : room();
  }

  // Takes the row of a version of the same table, if both have it inline and that takes a few
  // instructions. Returns where it is, or null.
  [[nodiscard]] char* copy_short_row(const Version& from) {
    const std::uint32_t bytes = from.size_;
    if (has_body() || from.has_body() || bytes > 24) return nullptr;
    size_ = bytes;
    layout_ = from.layout_;
    std::memcpy(room(), from.room(), 8);  // The room is 8, 24 or more bytes.
    if (bytes > 8) std::memcpy(room() + 8, from.room() + 8, 16);
    return room();
  }

  void drop_body(HeapCache& heap) {
    if (!has_body()) return;
    heap.free(body(), body_class());
    body_class_.store(SizeClass::none, std::memory_order_relaxed);
  }

  // Only to prefetch: the body may have been freed. Empty until the version is filled.
  [[nodiscard]] std::span<const char> body_block() const {
    const SizeClass size = state() == State::present ? body_class() : SizeClass::none;
    return size == SizeClass::none ? std::span<const char>()
                                   : std::span<const char>(body(), class_bytes(size));
  }

 private:
  // Atomic only for body_block(). Every other use is ordered by the state.
  [[nodiscard]] SizeClass body_class() const { return body_class_.load(std::memory_order_relaxed); }
  [[nodiscard]] bool has_body() const { return body_class() != SizeClass::none; }
  [[nodiscard]] char* room() { return reinterpret_cast<char*>(this + 1); }
  [[nodiscard]] const char* room() const { return reinterpret_cast<const char*>(this + 1); }
  [[nodiscard]] char* body() const { return load<char*>(room()); }

  Timestamp ts_{};
  std::atomic<Version*> previous_{nullptr};
  std::uint32_t size_ = 0;
  std::atomic<State> state_{State::unfilled};
  std::atomic<SizeClass> body_class_{SizeClass::none};
  std::uint16_t layout_ = 0;
};

static_assert(sizeof(Version) == 24);

// The newest version from `head` back that is no later than `ts`, or null.
[[nodiscard]] inline const Version* visible_at(const Version* head, Timestamp ts) {
  while (head != nullptr && head->ts() > ts) head = head->previous();
  return head;
}

}  // namespace bohm::engine
