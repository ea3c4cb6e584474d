// Fixes the serial order: a transaction's timestamp is its place in the log of batches. It also
// follows the batches out of the pipeline, to move the watermark and to answer in that same order.
#pragma once

#include <deque>
#include <functional>
#include <memory>
#include <vector>

#include "engine/base/pool.h"
#include "engine/sequencer/batch.h"
#include "engine/sequencer/batch_limits.h"
#include "engine/sequencer/finisher.h"
#include "engine/sequencer/history.h"
#include "engine/storage/disk.h"

namespace bohm::engine {

// What a pipeline takes from outside, handed in so that a test can fix it.
struct Environment {
  std::function<std::int64_t()> time_us = system_time_us;
  std::uint64_t seed = fresh_seed();
  Tuning tuning;

  std::shared_ptr<Directory> directory;  // In place of the one that the topology names.
  std::size_t segment_bytes = 64U << 20U;

  [[nodiscard]] static std::int64_t system_time_us();
};

// For one thread. Submitters bound what waits here, by how much they leave unanswered.
class Sequencer {
 public:
  enum class Mode {
    in_memory,
    replaying,  // Each submission is one batch of the log, and time is what the log says.
    logging,    // A batch that is not `durable` must go to the log, which it then waits for.
    following,  // Both: the batches come from a cluster's log, and go to the server's own.
  };

  struct Settings {
    Layout layout;
    std::chrono::microseconds history;
    std::chrono::microseconds keep_ids;
    Mode mode;
    bool is_replicated = false;
  };

  // It goes on from where the store's watermark stands.
  Sequencer(Store& store, BatchLimits& limits, Misses& misses, const Settings& settings,
            Environment environment);

  // From replaying on, or from following to logging. All that was submitted must be answered.
  void change_mode(Mode mode);

  // One from a later application changes to that. None from an earlier one may follow it, unless
  // the change is refused, as are then all submissions that depend on it.
  void enqueue(std::shared_ptr<Submission> submission);

  // A batch for the CC stage, or null if none should start now. No call waits for a timer: a batch
  // closes as soon as a stage would otherwise stand idle, and before that only if it is full.
  [[nodiscard]] std::shared_ptr<Batch> next_batch();

  // Garbage is collected as later batches are laid out. When no call comes to make one, this gives
  // a batch with no transactions, or null if the pipeline is busy or there is nothing to collect.
  [[nodiscard]] std::shared_ptr<Batch> idle_batch();

  // Batches may finish out of order. Answers those that have no unfinished one before them.
  void finish(BatchNumber batch);

  // Some batches have become durable.
  void retire_finished();

  // No further batch will become durable. Their calls, and all later ones, get `problem`.
  void fail(Problem problem);

  // The logged batches that have been answered since the last time, for their digests.
  [[nodiscard]] std::vector<std::shared_ptr<const Batch>> take_answered() {
    return std::exchange(answered_, {});
  }

  // How many calls each stage has yet to finish with.
  struct Queues {
    std::size_t sequencer = 0;
    std::size_t cc = 0;
    std::size_t execution = 0;
    std::size_t log = 0;
  };
  [[nodiscard]] Queues queues() const;

  [[nodiscard]] bool drained() const { return in_flight_.empty(); }
  [[nodiscard]] bool idle() const { return drained() && waiting_.empty(); }
  [[nodiscard]] Layout layout() const { return layout_; }

  // Deals the shards out anew for the batches to come. The pipeline must be drained.
  void change_layout(Layout layout);

 private:
  struct InFlight {
    std::shared_ptr<Batch> batch;
    bool executed = false;
  };

  [[nodiscard]] bool replays() const {
    return mode_ == Mode::replaying || mode_ == Mode::following;
  }
  [[nodiscard]] bool logs() const { return mode_ == Mode::logging || mode_ == Mode::following; }
  [[nodiscard]] bool can_join_batch() const;  // The next submission.
  [[nodiscard]] std::shared_ptr<Submission> dequeue();
  [[nodiscard]] std::shared_ptr<Batch> rehearsed_batch();
  [[nodiscard]] bool change_application(Submission& first);
  void update_indexes(Batch& batch);
  void read_clock(bool is_logged);
  [[nodiscard]] std::int64_t ids_to_remove_us() const;
  void abandon();
  std::shared_ptr<Batch> seal(std::shared_ptr<Batch> batch);
  void retire(std::shared_ptr<Batch> batch);

  Store& store_;
  Watermark& watermark_;
  BatchLimits& limits_;
  Misses& misses_;
  std::shared_ptr<const Application> application_;
  std::shared_ptr<const IndexSet> indexes_;
  HeapCache heap_;
  std::weak_ptr<const Application> refused_application_;
  Problem refusal_{};
  bool application_is_new_ = false;
  Mode mode_;
  History history_;
  std::int64_t keep_ids_us_;
  bool is_replicated_;
  Finisher finisher_;
  Layout layout_;
  Environment environment_;
  Pool<Batch> pool_;

  std::deque<std::shared_ptr<Submission>> waiting_;
  double waiting_load_ = 0;
  std::deque<InFlight> in_flight_;
  std::vector<std::shared_ptr<Batch>> uncollected_;
  std::vector<std::shared_ptr<const Batch>> answered_;
  Batch::Header next_;
  std::optional<Problem> failure_;
  std::vector<std::shared_ptr<Batch>> lost_;  // A worker may still be leaving one.

  bool garbage_waits_ = false;
  bool garbage_backlog_ = false;
  std::uint64_t snapshots_ended_ = 0;
  std::int64_t ids_removed_us_ = 0;
};

}  // namespace bohm::engine
