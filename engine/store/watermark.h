// How far execution has come, and which past states are still being read.
//
// Writer:  the sequencer advances it and asks for the horizon, once for each batch.
// Readers: any thread may open a snapshot. That takes a lock, which no read and no transaction
// does.
#pragma once

#include <algorithm>
#include <atomic>
#include <condition_variable>
#include <cstdint>
#include <memory>
#include <mutex>
#include <optional>
#include <vector>

#include "engine/base/ids.h"
#include "engine/base/outcome.h"

namespace bohm::engine {

struct Application;
class IndexSet;
class Table;

// The times that a batch carries (schema/batch.capnp).
struct BatchClock {
  std::int64_t time_us = 0;
  std::int64_t ids_expire_us = 0;
};

// What the CC workers may collect while they lay out one batch.
struct Horizon {
  Timestamp executed{};         // Every transaction up to here is complete.
  BatchNumber unreachable{};    // Nobody can still be reading what was retired up to this batch.
  std::vector<Timestamp> pins;  // Of the open snapshots, in rising order.
  std::uint64_t snapshots_ended = 0;

  // With history, every state from `oldest` on is kept. Without, that is the batch's own last.
  enum class History : std::uint8_t { none, limited, endless };
  History history = History::none;
  Timestamp oldest{};

  // Ids from before this may be removed. It moves in long steps, each of which starts a search.
  std::int64_t ids_expire_us = 0;

  [[nodiscard]] bool pinned_before(Timestamp ts) const { return !pins.empty() && pins[0] < ts; }

  [[nodiscard]] bool pinned_within(Timestamp begin, Timestamp end) const {
    const auto pin = std::ranges::lower_bound(pins, begin);
    return pin != pins.end() && *pin < end;
  }
};

class Watermark {
 public:
  // Keeps the versions that are visible at one timestamp, and no others, for as long as it lasts.
  class Guard;
  class Pin {
   public:
    // By default at the last transaction that has been sequenced, so that every later batch knows
    // of it. Throws CallError for a state that is gone, or yet to come.
    explicit Pin(Watermark& watermark, std::optional<Timestamp> at = std::nullopt);
    Pin(const Pin&) = delete;
    Pin& operator=(const Pin&) = delete;
    ~Pin();

    [[nodiscard]] Timestamp ts() const { return ts_; }
    [[nodiscard]] BatchClock clock() const { return clock_; }  // The latest when it was made.

    // The latest when it was made, which can read every row that it sees.
    [[nodiscard]] const Application& application() const { return *application_; }

    [[nodiscard]] const IndexSet* indexes() const {
      return indexes_.get();
    }  // Null if it has none.

    // Throws CallError if the table did not then hold what it would be read as.
    void check_readable(const Table& table) const;

    // Waits until that transaction is executed and durable. Nothing may be read before. Throws
    // CallError if it never will be.
    void await() const;

   private:
    friend Watermark;
    friend Guard;

    Watermark& watermark_;
    Timestamp ts_{};
    BatchNumber batch_{};  // The last that was sequenced.
    BatchClock clock_;
    std::atomic<BatchNumber> guarded_{unguarded};
    std::shared_ptr<const Application> application_;
    std::shared_ptr<const IndexSet> indexes_;
    std::vector<Timestamp> table_starts_;  // Only for a past state.
  };

  // Lets a pin's one thread walk indexes and chains. Nothing that is retired meanwhile
  // gets freed, so keep it short.
  class Guard {
   public:
    // An exchange, as is announce()'s look at it: either that sees this guard, or this thread sees
    // all that was unlinked before.
    explicit Guard(Pin& pin) : pin_(pin) { pin.guarded_.exchange(pin.watermark_.batch_); }
    Guard(const Guard&) = delete;
    Guard& operator=(const Guard&) = delete;
    ~Guard() { pin_.guarded_.store(unguarded, std::memory_order_release); }

   private:
    Pin& pin_;
  };

  explicit Watermark(std::shared_ptr<const Application> application)
      : application_(std::move(application)) {}

  // Before the first batch: the store holds a checkpoint.
  void start_at(Timestamp ts, BatchClock clock);
  void start_with(std::shared_ptr<const IndexSet> indexes);

  // Every batch up to `batch`, whose last transaction is `ts`, is executed and durable.
  void advance(BatchNumber batch, Timestamp ts);

  // A batch whose last transaction is `ts` is about to go to the workers. This takes the history in
  // its horizon, and fills in the rest.
  void announce(BatchNumber batch, Timestamp ts, BatchClock clock,
                const std::shared_ptr<const Application>& application,
                const std::shared_ptr<const IndexSet>& indexes, Horizon& horizon);

  // It will advance no more. Later snapshots see the last durable state, if that is `readable`.
  void fail(const Problem& problem, bool readable);

  // The table is new after `ts`, or some column of it has lost its values.
  void start_table(TableId table, Timestamp ts);

  [[nodiscard]] std::shared_ptr<const Application> application() const;
  [[nodiscard]] std::shared_ptr<const IndexSet> indexes() const;
  [[nodiscard]] Timestamp oldest() const;
  [[nodiscard]] Timestamp executed() const;
  [[nodiscard]] std::uint64_t lag()
      const;  // Of the oldest state in use behind the latest sequenced.
  [[nodiscard]] BatchClock clock() const;
  [[nodiscard]] std::uint64_t snapshots_ended() const;

 private:
  static constexpr BatchNumber unguarded{~std::uint64_t{0}};

  mutable std::mutex mutex_;
  std::condition_variable advanced_;
  std::atomic<BatchNumber> batch_{};
  Timestamp ts_{};
  BatchNumber announced_{};
  Timestamp sequenced_{};
  BatchClock clock_;
  std::optional<Problem> failure_;
  Timestamp oldest_{};
  std::vector<Timestamp> table_starts_;
  std::shared_ptr<const Application> application_;
  std::shared_ptr<const IndexSet> indexes_;
  std::vector<Pin*> pins_;
  std::uint64_t snapshots_ended_ = 0;
};

}  // namespace bohm::engine
