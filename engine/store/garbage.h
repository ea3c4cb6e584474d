// What a CC worker has unlinked and cannot free yet, because a reader may be in the middle of it.
#pragma once

#include <cstddef>
#include <cstdint>
#include <deque>
#include <memory>

#include "engine/base/ids.h"
#include "engine/store/key.h"
#include "engine/store/version.h"

namespace bohm::engine {

struct Retired {
  enum class What : std::uint8_t { version, wide_key, slots };

  What what;
  TableId table;  // Of a version.
  void* memory;
  std::size_t bytes;  // Of a key or of slots.
  BatchNumber batch;  // In which it was unlinked. It is freed once the watermark reaches this.
};

// A replaced version that stays in its chain because a snapshot can see it.
struct Held {
  Version* version;
  Timestamp end;  // When it was replaced.
  Key key;
  std::unique_ptr<char[]> wide_key;  // What `key` points to, if it is wide.
};

// One shard's. It changes hands with the shard.
struct Garbage {
  std::deque<Retired> retired;  // Oldest first.
  std::deque<Held> held;

  // How many at the front of `held` have not been looked at since a snapshot ended.
  std::size_t unchecked = 0;
  std::uint64_t snapshots_ended = 0;
};

}  // namespace bohm::engine
