// How far execution has come, and which past states are still being read.
//
// Writer:  the sequencer advances it and asks for the horizon, once for each batch.
// Readers: any thread may open a snapshot. All of it goes by one lock, which no transaction takes.
#pragma once

#include <algorithm>
#include <condition_variable>
#include <cstdint>
#include <mutex>
#include <set>
#include <vector>

#include "engine/base/ids.h"

namespace bohm::engine {

// What the CC workers may collect while they lay out one batch.
struct Horizon {
  Timestamp executed{};         // Every transaction up to here is complete.
  BatchNumber unreachable{};    // Nobody can still be reading what was retired up to this batch.
  std::vector<Timestamp> pins;  // Of the open snapshots, in rising order.
  std::uint64_t snapshots_ended = 0;

  [[nodiscard]] bool pinned_before(Timestamp ts) const { return !pins.empty() && pins[0] < ts; }

  [[nodiscard]] bool pinned_within(Timestamp begin, Timestamp end) const {
    const auto pin = std::ranges::lower_bound(pins, begin);
    return pin != pins.end() && *pin < end;
  }
};

class Watermark {
 public:
  // Keeps the versions that are visible at one timestamp, and no others, for as long as it lasts.
  class Pin {
   public:
    // At the last transaction that has been sequenced, so that every later batch knows of it.
    explicit Pin(Watermark& watermark);
    Pin(const Pin&) = delete;
    Pin& operator=(const Pin&) = delete;
    ~Pin();

    [[nodiscard]] Timestamp ts() const { return *place_; }

    // Waits until that transaction is executed. Nothing may be read before.
    void await() const;

   private:
    Watermark& watermark_;
    std::multiset<Timestamp>::iterator place_;
  };

  // Lets a thread outside the pipeline walk indexes and chains. Nothing that is retired meanwhile
  // gets freed, so keep it short.
  class Guard {
   public:
    explicit Guard(Watermark& watermark);
    Guard(const Guard&) = delete;
    Guard& operator=(const Guard&) = delete;
    ~Guard();

   private:
    Watermark& watermark_;
    std::multiset<BatchNumber>::iterator place_;
  };

  // Every batch up to `batch`, whose last transaction is `ts`, has been executed.
  void advance(BatchNumber batch, Timestamp ts);

  // A batch whose last transaction is `ts` is about to go to the workers, with this horizon.
  void announce(Timestamp ts, Horizon& horizon);

  [[nodiscard]] Timestamp executed() const;
  [[nodiscard]] std::uint64_t snapshots_ended() const;

 private:
  mutable std::mutex mutex_;
  std::condition_variable advanced_;
  BatchNumber batch_{};
  Timestamp ts_{};
  Timestamp sequenced_{};
  std::multiset<Timestamp> pins_;
  std::multiset<BatchNumber> guards_;
  std::uint64_t snapshots_ended_ = 0;
};

}  // namespace bohm::engine
