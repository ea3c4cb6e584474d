// Silo's optimistic concurrency control on single versions (Tu and others, 2013). A read writes no
// shared memory, writes are buffered, and timestamps come from the rows and not from a counter.
// Silo's epochs serve logging and deletion, so there are none here.
#pragma once

#include <algorithm>

#include "bench/baselines/driver.h"
#include "bench/baselines/index.h"
#include "engine/base/bytes.h"

#if defined(__SANITIZE_THREAD__)
extern "C" void AnnotateIgnoreReadsBegin(const char* file, int line);
extern "C" void AnnotateIgnoreReadsEnd(const char* file, int line);
#endif

namespace bohm::bench {

// Writers: the worker that has set the lock bit of the record's TID.
// Readers: any worker. It may see a torn row, and then finds that the TID has changed.
class Occ {
 public:
  class Worker;

  Occ(const Shape& shape, std::size_t) : index_(shape) {}

  [[nodiscard]] Counters read_back() const { return index_.read_back(); }

 private:
  static constexpr std::uint64_t lock_bit = 1;
  static constexpr std::uint64_t tid_step = 2;

  struct Record {
    std::atomic<std::uint64_t> tid = 0;
  };

  Index<Record> index_;
};

class alignas(engine::cache_line_bytes) Occ::Worker {
 public:
  Worker(Occ& engine, std::size_t)
      : row_bytes_(engine.index_.shape().row_bytes), footprint_(engine.index_) {}

  void submit(const auto& workload, Call call, Tally& tally) {
    retry_until_committed(*this, workload, call, tally);
  }
  static void finish(const auto&, Tally&) {}

  void declare(const auto& workload, Call call) { footprint_.declare(workload, call); }

  void begin() {
    footprint_.rewind();
    reads_.clear();
    writes_.clear();
    buffer_.truncate(0);
  }

  [[nodiscard]] static bool doomed() { return false; }

  [[nodiscard]] std::int64_t read(std::size_t, std::int64_t) {
    std::int64_t sum = 0;
    reads_.push_back(read_stable([&](const char* row) { sum = sum_counters(row, row_bytes_); }));
    return sum;
  }

  void update(std::size_t, std::int64_t, auto change) {
    const std::size_t offset = buffer_.size();
    char* const copy = buffer_.extend(row_bytes_);
    const Seen seen = read_stable([&](const char* row) {
      engine::copy_bytes(copy, {row, row_bytes_});
    });
    change_counters(copy, row_bytes_, change);
    writes_.push_back({seen, offset});
  }

  // Every write here follows a read of its row, so one compare-and-swap both locks and validates
  // it. Nothing waits for a lock while it holds one, and so the writes need no sorting.
  //
  // Sequentially consistent: of two workers that each lock what the other read, one must see it.
  [[nodiscard]] bool commit() {
    std::size_t locked = 0;
    for (; locked < writes_.size(); ++locked) {
      Seen seen = writes_[locked].seen;
      if (!seen.record->tid.compare_exchange_strong(seen.tid, seen.tid | lock_bit)) break;
      last_tid_ = std::max(last_tid_, seen.tid);
    }
    const auto is_current = [&](const Seen& seen) {
      last_tid_ = std::max(last_tid_, seen.tid);
      return seen.record->tid.load() == seen.tid;
    };
    const bool valid = locked == writes_.size() && std::ranges::all_of(reads_, is_current);

    last_tid_ += tid_step;
    for (const auto& [seen, offset] : std::span(writes_).first(locked)) {
      if (valid) {
        engine::copy_bytes(Index<Record>::row(seen.record), {buffer_.data() + offset, row_bytes_});
      }
      seen.record->tid.store(valid ? last_tid_ : seen.tid, std::memory_order_release);
    }
    return valid;
  }

 private:
  struct Seen {
    Record* record;
    std::uint64_t tid;
  };

  struct Write {
    Seen seen;
    std::size_t offset;  // Of the new row in the buffer.
  };

  // Shows the next row to `look` until no writer has come between.
  [[nodiscard]] Seen read_stable(auto look) {
    Seen seen{footprint_.take().load(std::memory_order_relaxed), 0};
    do {
      spin_until([&] {
        seen.tid = seen.record->tid.load(std::memory_order_acquire);
        return (seen.tid & lock_bit) == 0;
      });
#if defined(__SANITIZE_THREAD__)  // The race is the design.
      AnnotateIgnoreReadsBegin(__FILE__, __LINE__);
      look(Index<Record>::row(seen.record));
      AnnotateIgnoreReadsEnd(__FILE__, __LINE__);
#else
      look(Index<Record>::row(seen.record));
      std::atomic_thread_fence(std::memory_order_acquire);  // The row is read before the TID.
#endif
    } while (seen.record->tid.load(std::memory_order_relaxed) != seen.tid);
    return seen;
  }

  std::size_t row_bytes_;
  Footprint<Record> footprint_;
  std::vector<Seen> reads_;
  std::vector<Write> writes_;
  engine::ByteBuffer buffer_;
  std::uint64_t last_tid_ = 0;
};

}  // namespace bohm::bench
