// Two-phase locking on single versions, as section 4 of the paper has it: a latch for each bucket
// of the lock table, locks taken in key order so that there is no deadlock, and no entry allocated
// while a lock is held. A worker puts a blocked transaction aside and takes up another.
#pragma once

#include <algorithm>
#include <deque>

#include "bench/baselines/driver.h"
#include "bench/baselines/index.h"

namespace bohm::bench {

// Shared and exclusive locks, granted in the order asked.
//
// Writers: any worker, under the bucket's latch.
// Freeing: a request is its transaction's, and is linked here from acquire() to release().
class LockTable {
 public:
  struct Request {
    std::uint64_t number = 0;
    bool exclusive = false;
    bool granted = false;  // Its owner polls this with no latch.
    Request* next = nullptr;

    // Acquire: the last holder's writes to the row come with the lock.
    [[nodiscard]] bool is_granted() {
      return std::atomic_ref(granted).load(std::memory_order_acquire);
    }
  };

  LockTable() { std::uninitialized_default_construct_n(buckets_, bucket_count); }

  void prefetch(std::uint64_t number) { engine::prefetch_to_write(&bucket_of(number)); }

  // Queues the request, which may be granted at once.
  void acquire(Request& request) {
    Bucket& bucket = latch(request.number);
    request.granted = true;
    Request** link = &bucket.first;
    for (; *link != nullptr; link = &(*link)->next) {
      const Request& earlier = **link;
      if (earlier.number == request.number && (earlier.exclusive || request.exclusive)) {
        request.granted = false;
      }
    }
    request.next = nullptr;
    *link = &request;
    bucket.latched.store(false, std::memory_order_release);
  }

  void release(Request& request) {
    Bucket& bucket = latch(request.number);
    Request** link = &bucket.first;
    while (*link != &request) link = &(*link)->next;
    *link = request.next;

    // The first in line has the lock, and so has each reader with only readers before it.
    bool is_first = true;
    for (Request* other = bucket.first; other != nullptr; other = other->next) {
      if (other->number != request.number) continue;
      if (is_first || !other->exclusive) {
        std::atomic_ref(other->granted).store(true, std::memory_order_release);
      }
      if (other->exclusive) break;
      is_first = false;
    }
    bucket.latched.store(false, std::memory_order_release);
  }

 private:
  struct Bucket {
    std::atomic<bool> latched = false;
    Request* first = nullptr;
  };

  static constexpr std::size_t bucket_count = 1U << 17U;  // One huge page.

  [[nodiscard]] Bucket& bucket_of(std::uint64_t number) {
    return buckets_[engine::mix(number) % bucket_count];
  }

  [[nodiscard]] Bucket& latch(std::uint64_t number) {
    Bucket& bucket = bucket_of(number);
    while (bucket.latched.exchange(true, std::memory_order_acquire)) {
      spin_until([&] { return !bucket.latched.load(std::memory_order_relaxed); });
    }
    return bucket;
  }

  HugeMemory memory_{bucket_count * sizeof(Bucket)};
  Bucket* buckets_ = reinterpret_cast<Bucket*>(memory_.data());
};

class Locking {
 public:
  class Worker;

  Locking(const Shape& shape, std::size_t) : index_(shape) {}

  [[nodiscard]] Counters read_back() const { return index_.read_back(); }

 private:
  struct Record {};  // Just the row.
  class Transaction;

  Index<Record> index_;
  LockTable locks_;
};

class Locking::Transaction {
 public:
  explicit Transaction(Locking& engine)
      : locks_(engine.locks_),
        row_bytes_(engine.index_.shape().row_bytes),
        footprint_(engine.index_) {}

  void declare(const auto& workload, Call call) {
    call_ = call;
    footprint_.declare(workload, call);
    requests_.clear();
    for (const auto& access : footprint_.accesses()) {
      locks_.prefetch(access.number);
      requests_.push_back({access.number, access.writes});
    }
    std::ranges::sort(requests_, {}, &LockTable::Request::number);
    asked_ = 0;
  }

  // Takes what locks it can. Once it has them all, it runs, releases them and returns true.
  [[nodiscard]] bool advance(const auto& workload, Tally& tally) {
    while (asked_ == 0 || await(requests_[asked_ - 1])) {
      if (asked_ < requests_.size()) {
        locks_.acquire(requests_[asked_++]);
        continue;
      }
      footprint_.rewind();
      tally.commit(workload.run(*this, call_));
      for (LockTable::Request& request : requests_) locks_.release(request);
      return true;
    }
    return false;
  }

  [[nodiscard]] static bool doomed() { return false; }
  [[nodiscard]] std::int64_t read(std::size_t, std::int64_t) {
    return sum_counters(next_row(), row_bytes_);
  }
  void update(std::size_t, std::int64_t, auto change) {
    change_counters(next_row(), row_bytes_, change);
  }

 private:
  // A short transaction is about to let go, and waiting for it is cheaper than putting this aside.
  [[nodiscard]] static bool await(LockTable::Request& request) {
    constexpr int max_spins = 100;
    for (int spins = 0; spins < max_spins; ++spins) {
      if (request.is_granted()) return true;
      engine::pause_in_spin();
    }
    return false;
  }

  [[nodiscard]] char* next_row() {
    return Index<Record>::row(footprint_.take().load(std::memory_order_relaxed));
  }

  LockTable& locks_;
  std::size_t row_bytes_;
  Footprint<Record> footprint_;
  Call call_;
  std::vector<LockTable::Request> requests_;
  std::size_t asked_ = 0;
};

class alignas(engine::cache_line_bytes) Locking::Worker {
 public:
  Worker(Locking& engine, std::size_t) {
    while (idle_.size() < max_open) idle_.push_back(&transactions_.emplace_back(engine));
  }

  void submit(const auto& workload, Call call, Tally& tally) {
    idle_.back()->declare(workload, call);
    open_.push_back(idle_.back());
    idle_.pop_back();
    advance_until(max_open - 1, workload, tally);
  }

  void finish(const auto& workload, Tally& tally) { advance_until(0, workload, tally); }

 private:
  // One that is put aside keeps its locks, so many of them would block each other.
  static constexpr std::size_t max_open = 2;

  void advance_until(std::size_t left_open, const auto& workload, Tally& tally) {
    for (;; std::this_thread::yield()) {
      std::erase_if(open_, [&](Transaction* transaction) {
        const bool done = transaction->advance(workload, tally);
        if (done) idle_.push_back(transaction);
        return done;
      });
      if (open_.size() <= left_open) return;
    }
  }

  std::deque<Transaction> transactions_;
  std::vector<Transaction*> idle_;
  std::vector<Transaction*> open_;  // Oldest first.
};

}  // namespace bohm::bench
