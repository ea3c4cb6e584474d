// Runs read-only calls on a snapshot, beside the pipeline. No writer waits for them.
#pragma once

#include <atomic>
#include <chrono>

#include "engine/execution/draft.h"
#include "engine/execution/run.h"
#include "engine/procedure/procedure_set.h"
#include "engine/sequencer/submission.h"
#include "engine/store/store.h"

namespace bohm::engine {

// For one thread at a time, but for set_stopped(). It keeps its procedures from one snapshot to the
// next.
class SnapshotRunner final : private Run {
 public:
  SnapshotRunner(Store& store, std::chrono::milliseconds time_limit)
      : store_(store), time_limit_(time_limit) {}

  // The state just after `at`, or else one with all that has been sequenced. Throws CallError.
  void open(std::optional<Timestamp> at);
  void close() { pin_.reset(); }

  // The outcome's value lasts until the next call.
  [[nodiscard]] Outcome run(std::string_view name, Values args, Origin origin);

  // While it is set, a call ends at its next read.
  void set_stopped(bool stopped) { stopped_ = stopped; }

 private:
  using Clock = std::chrono::steady_clock;

  Row get(const Table& table, Values parts) override;
  void forget_rows() override { draft_.clear(); }
  void put(const Table& table, Values row) override;
  MutableRow update(const Table& table, Values key) override;
  void erase(const Table& table, Values key) override;
  Sources sources(const Index& index) override;
  Row stored(const Table& table, const Key& key) override;

  void check_limits();
  [[nodiscard]] Outcome end(Status status, Timestamp ts, const Problem& why);

  Store& store_;
  std::chrono::milliseconds time_limit_;
  std::atomic<bool> stopped_ = false;
  std::uint64_t seed_ = fresh_seed();
  std::optional<ProcedureSet> procedures_;
  std::optional<Watermark::Pin> pin_;
  Timestamp snapshot_{};

  // Of the current call.
  Arguments arguments_;
  KeyEncoder encoder_;
  Draft draft_;
  ByteBuffer value_;
  std::size_t reads_ = 0;
  Clock::time_point deadline_;
};

}  // namespace bohm::engine
