// Hekaton's optimistic multiversion concurrency control (Larson and others, 2011), and snapshot
// isolation, which is the same without the validation of reads.
//
// A transaction takes a begin and an end timestamp from one global counter. The first writer of a
// row wins. What a transaction has written may be read, and overwritten, while it still prepares;
// the reader then has a commit dependency on it. A version ends where the next one begins, so
// Hekaton's End field and its write lock are here the swap of the chain's head.
#pragma once

#include <algorithm>
#include <deque>
#include <limits>

#include "bench/baselines/driver.h"
#include "bench/baselines/index.h"
#include "engine/base/bytes.h"

namespace bohm::bench {

enum class Isolation { serializable, snapshot };

// Writers: a worker pushes a version on a chain, and takes it off again if it aborts.
// Readers: any worker, with no latch.
// Freeing: a transaction, and the versions that it put out of use, are reused by its worker once
//          every running transaction has begun after it ended.
template <Isolation Level>
class Multiversion {
 public:
  class Worker;

  Multiversion(const Shape& shape, std::size_t workers) : index_(shape), begins_(workers) {}

  // The workers must still exist, since they own the newer versions.
  [[nodiscard]] Counters read_back() const { return index_.read_back(); }

 private:
  using Timestamp = std::uint64_t;
  static constexpr Timestamp never = std::numeric_limits<Timestamp>::max();
  static constexpr std::uint64_t transaction_bit = 1ULL << 63U;

  struct Version {
    // Its writer's end timestamp or, until that has committed, its address and `transaction_bit`.
    std::atomic<std::uint64_t> begin = 0;
    Version* older = nullptr;
  };

  // While `ending`, a transaction may or may not have taken its end timestamp:
  //
  //   writer                      reader
  //   takes end = 7
  //                               takes begin = 8, and so must see the writer's versions
  //                               finds it `ending`   <- waits, where `active` would pass them over
  //   is `preparing`
  enum class State : std::uint8_t { active, ending, preparing, committed, aborted };

  struct alignas(engine::cache_line_bytes) Transaction {
    std::atomic<State> state = State::active;
    Timestamp end = 0;  // Published by `preparing`.

    // For its own worker.
    Timestamp over_by = 0;
    std::vector<Version*> garbage;
  };

  struct alignas(engine::cache_line_bytes) SharedTimestamp {
    std::atomic<Timestamp> value = 0;
  };

  Index<Version> index_;
  std::vector<SharedTimestamp> begins_;  // No later than each worker's running transaction began.
  SharedTimestamp counter_;
};

template <Isolation Level>
class alignas(engine::cache_line_bytes) Multiversion<Level>::Worker {
 public:
  Worker(Multiversion& engine, std::size_t number)
      : engine_(engine),
        published_begin_(engine.begins_[number].value),
        row_bytes_(engine.index_.shape().row_bytes),
        footprint_(engine.index_) {}

  void submit(const auto& workload, Call call, Tally& tally) {
    retry_until_committed(*this, workload, call, tally);
  }
  void finish(const auto&, Tally&) { published_begin_.store(never, std::memory_order_release); }

  void declare(const auto& workload, Call call) { footprint_.declare(workload, call); }

  void begin() {
    begin_ = ++engine_.counter_.value;
    published_begin_.store(begin_, std::memory_order_release);  // Lets go of what it last read.
    renew_transaction();
    footprint_.rewind();
    reads_.clear();
    writes_.clear();
    dependencies_.clear();
    doomed_ = false;
  }

  [[nodiscard]] bool doomed() const { return doomed_; }

  [[nodiscard]] std::int64_t read(std::size_t, std::int64_t) {
    if (doomed_) return 0;
    std::atomic<Version*>& head = footprint_.take();
    Version* const version = visible_version(head, begin_);
    if constexpr (Level == Isolation::serializable) reads_.push_back({&head, version});
    return sum_counters(Index<Version>::row(version), row_bytes_);
  }

  void update(std::size_t, std::int64_t, auto change) {
    if (Version* const version = doomed_ ? nullptr : push_version(footprint_.take())) {
      char* const row = Index<Version>::row(version);
      engine::copy_bytes(row, {Index<Version>::row(version->older), row_bytes_});
      change_counters(row, row_bytes_, change);
    } else {
      doomed_ = true;
    }
  }

  // One that only reads is serialized where it began, so it needs no end and no validation.
  [[nodiscard]] bool commit() {
    if (doomed_ || !(writes_.empty() || prepare()) || !dependencies_commit()) {
      abort();
      return false;
    }
    if (writes_.empty()) return true;
    own_->state.store(State::committed, std::memory_order_release);
    for (const Touched& write : writes_) {
      write.version->begin.store(own_->end, std::memory_order_release);
      own_->garbage.push_back(write.version->older);
    }
    return true;
  }

 private:
  struct Touched {
    std::atomic<Version*>* head;
    Version* version;
  };

  // Takes a dependency on a writer that still prepares.
  [[nodiscard]] bool is_visible(const Version& version, Timestamp at) {
    const std::uint64_t begin = version.begin.load(std::memory_order_acquire);
    if ((begin & transaction_bit) == 0) return begin < at;
    const auto* const writer = reinterpret_cast<const Transaction*>(begin ^ transaction_bit);
    State state{};
    spin_until([&] { return (state = writer->state.load()) != State::ending; });
    if (state == State::active || state == State::aborted || writer->end >= at) return false;
    if (state == State::preparing) dependencies_.push_back(writer);
    return true;
  }

  [[nodiscard]] Version* visible_version(const std::atomic<Version*>& head, Timestamp at) {
    Version* version = head.load();
    while (!is_visible(*version, at)) version = version->older;
    return version;
  }

  // Null if another transaction has written the row since this one began.
  [[nodiscard]] Version* push_version(std::atomic<Version*>& head) {
    Version* newest = head.load();
    if (!is_visible(*newest, begin_)) return nullptr;
    if (free_versions_.empty()) add_versions();
    Version* const version = free_versions_.back();
    version->begin.store(reinterpret_cast<std::uint64_t>(own_) | transaction_bit,
                         std::memory_order_relaxed);
    version->older = newest;
    if (!head.compare_exchange_strong(newest, version)) return nullptr;
    free_versions_.pop_back();
    writes_.push_back({&head, version});
    return version;
  }

  // Takes the end timestamp. Each read must find the same version there as it did at the begin.
  [[nodiscard]] bool prepare() {
    own_->state.store(State::ending, std::memory_order_relaxed);  // The counter publishes it.
    own_->end = ++engine_.counter_.value;
    own_->state.store(State::preparing, std::memory_order_release);
    return std::ranges::all_of(reads_, [&](const Touched& read) {
      return visible_version(*read.head, own_->end) == read.version;
    });
  }

  // They all end earlier than this one does, so no two wait for each other.
  [[nodiscard]] bool dependencies_commit() const {
    return std::ranges::all_of(dependencies_, [](const Transaction* writer) {
      spin_until([&] { return writer->state.load() != State::preparing; });
      return writer->state.load() == State::committed;
    });
  }

  // A version on top of one of ours is from a transaction that depends on us, and is about to go.
  void abort() {
    own_->state.store(State::aborted, std::memory_order_release);
    for (const Touched& write : writes_) {
      spin_until([&] {
        Version* expected = write.version;
        return write.head->compare_exchange_strong(expected, write.version->older);
      });
      own_->garbage.push_back(write.version);
    }
  }

  void renew_transaction() {
    if (own_ != nullptr) {
      own_->over_by = begin_;
      retired_.push_back(own_);
    }
    constexpr std::uint64_t between_collections = 16;  // Each reads every worker's cache line.
    if (++begun_ % between_collections == 0) collect();
    if (free_transactions_.empty()) free_transactions_.push_back(&transactions_.emplace_back());
    own_ = free_transactions_.back();
    free_transactions_.pop_back();
    own_->state.store(State::active, std::memory_order_relaxed);
  }

  void collect() {
    Timestamp oldest = never;
    for (const SharedTimestamp& begin : engine_.begins_) {
      oldest = std::min(oldest, begin.value.load(std::memory_order_acquire));
    }
    for (; !retired_.empty() && retired_.front()->over_by <= oldest; retired_.pop_front()) {
      std::vector<Version*>& garbage = retired_.front()->garbage;
      free_versions_.insert(free_versions_.end(), garbage.begin(), garbage.end());
      garbage.clear();
      free_transactions_.push_back(retired_.front());
    }
  }

  void add_versions() {
    constexpr std::size_t chunk_bytes = 2U << 20U;
    const std::size_t each = engine_.index_.record_bytes();
    char* const chunk = chunks_.emplace_back(chunk_bytes).data();
    for (std::size_t at = 0; at + each <= chunk_bytes; at += each) {
      free_versions_.push_back(new (chunk + at) Version());
    }
  }

  Multiversion& engine_;
  std::atomic<Timestamp>& published_begin_;
  std::size_t row_bytes_;

  // Of the running transaction.
  Footprint<Version> footprint_;
  Transaction* own_ = nullptr;
  Timestamp begin_ = 0;
  bool doomed_ = false;
  std::vector<Touched> reads_;
  std::vector<Touched> writes_;
  std::vector<const Transaction*> dependencies_;

  std::uint64_t begun_ = 0;
  std::deque<Transaction> transactions_;
  std::deque<Transaction*> retired_;
  std::vector<Transaction*> free_transactions_;
  std::vector<HugeMemory> chunks_;
  std::vector<Version*> free_versions_;
};

using Hekaton = Multiversion<Isolation::serializable>;
using SnapshotIsolation = Multiversion<Isolation::snapshot>;

}  // namespace bohm::bench
