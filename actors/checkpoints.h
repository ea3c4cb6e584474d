// Decides when a checkpoint is taken, and sees it through.
//
//   sequencer                 log                       a reader of its own
//   pins a snapshot, between
//   two batches       --Cut-> starts a new segment
//                     <-Logged
//                     -------------------------Job----> writes the file, removes old ones
//                     <------------------Checkpointed--
#pragma once

#include "actors/actor.h"
#include "engine/storage/checkpoint_encoder.h"

namespace bohm::actors {

// For the sequencer's thread.
class Checkpoints {
 public:
  Checkpoints(caf::actor_system& system, Shared& shared, SequencerHandle sequencer, LogHandle log,
              const StartLogging& start);
  Checkpoints(const Checkpoints&) = delete;
  Checkpoints& operator=(const Checkpoints&) = delete;
  ~Checkpoints();

  void request(CheckpointCallback done) { asked_.push_back(std::move(done)); }
  void on_appended() { has_news_ = true; }  // A batch.
  void on_logged(const Logged& message);
  void on_checkpointed(const CheckpointResult& result);

  // Answers the requests that need no new checkpoint. Returns whether one should begin now.
  [[nodiscard]] bool is_due();
  void begin();

  [[nodiscard]] bool idle() const { return !shared_.storage.checkpointing && asked_.empty(); }

 private:
  Shared& shared_;
  SequencerHandle sequencer_;
  LogHandle log_;
  ReaderHandle writer_;
  std::shared_ptr<engine::Directory> directory_;
  std::uint64_t after_bytes_;
  std::uint64_t replayed_bytes_;

  std::uint64_t base_;  // The number of the newest that is known to be good.
  CheckpointResult newest_;
  bool has_news_;  // Since the last one began, or that one has failed.

  // Of log, counted from the base at which the server started.
  std::uint64_t log_bytes_;
  std::uint64_t log_bytes_at_base_ = 0;
  std::uint64_t log_bytes_at_cut_ = 0;

  std::shared_ptr<engine::CheckpointEncoder> snapshot_;  // While it waits for the cut.
  std::uint64_t number_ = 0;                             // Of the one being written.
  std::vector<CheckpointCallback> asked_;
  std::vector<CheckpointCallback> waiting_;  // For the one under way.
};

}  // namespace bohm::actors
