// What a CC worker has unlinked and cannot free yet, because a reader may be in the middle of it.
#pragma once

#include <cstddef>
#include <cstdint>
#include <deque>
#include <memory>
#include <optional>

#include "engine/base/ids.h"
#include "engine/store/access.h"

namespace bohm::engine {

struct Retired {
  enum class What : std::uint8_t { version, wide_key, slots };

  What what;
  TableId table;  // Of a version.
  void* memory;
  std::size_t bytes;  // Of a key or of slots.
  BatchNumber batch;  // In which it was unlinked. It is freed once the watermark reaches this.
};

// A write whose batch is gone, while the version that it replaced is still in its chain.
struct Held {
  Held(const Access& write, Timestamp written_at) : access(write), ts(written_at) {
    if (!access.key.wide) return;
    wide_key = std::make_unique_for_overwrite<char[]>(access.key.wide_key().total_bytes());
    access.key = access.key.moved_to(wide_key.get());
  }

  [[nodiscard]] std::size_t bytes() const {
    return sizeof(Held) + (wide_key ? access.key.wide_key().total_bytes() : 0);
  }

  Access access;
  Timestamp ts;
  std::unique_ptr<char[]> wide_key;  // What the key points to, if it is wide.
};

struct Dropped {
  TableId table;
  bool wide_keys;
  Timestamp ts;  // Of the last transaction that could use it.
};

// One shard's. It changes hands with the shard.
struct Garbage {
  std::deque<Retired> retired;  // Oldest first.
  std::deque<Held> past;        // For the sake of history, oldest first.
  std::deque<Held> held;        // For a snapshot's. Their `after` may be gone.
  std::size_t past_bytes = 0;
  bool holds_deleted_key = false;  // Some key stays in its index only for a version in `held`.
  std::deque<Dropped> dropped;

  // How many at the front of `held` have not been looked at since a snapshot ended.
  std::size_t unchecked = 0;
  std::uint64_t snapshots_ended = 0;

  // The search for expired ids: the time that the last one went by, and the one under way.
  std::int64_t ids_expired_us = 0;
  std::optional<std::size_t> next_id_slot;
};

}  // namespace bohm::engine
