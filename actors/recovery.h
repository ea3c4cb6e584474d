// Brings a pipeline to the state that a storage directory holds. It says how far it has come in the
// program's log. Everything here throws engine::StorageError.
#pragma once

#include <chrono>

#include "actors/pipeline.h"
#include "engine/storage/log_writer.h"
#include "engine/storage/replay.h"

namespace bohm::actors {

// Its steps go in this order. None but the last changes the directory.
class Recovery {
 public:
  // `modules` are the embedding program's own procedures.
  Recovery(std::shared_ptr<engine::Directory> directory,
           const std::vector<engine::Module>& modules);

  // At first that of the checkpoint, and after replay() the latest.
  [[nodiscard]] const engine::StoredApplication& application() const {
    return replay_->application();
  }

  void load(engine::Store& store);
  void replay(Pipeline& pipeline, const engine::BatchLimits& limits);
  [[nodiscard]] Recovered open_log(std::size_t segment_bytes);

  // For a follower, which goes on from there with its cluster's log.
  [[nodiscard]] std::unique_ptr<engine::Replay> take_replay() { return std::move(replay_); }

 private:
  using Clock = std::chrono::steady_clock;

  [[nodiscard]] engine::Base choose_base();
  [[nodiscard]] std::string_view first_application();

  Clock::time_point started_ = Clock::now();
  std::shared_ptr<engine::Directory> directory_;
  engine::Listing listing_;
  engine::Base base_;
  engine::LogReader log_;
  std::unique_ptr<engine::Replay> replay_;
  bool has_replayed_ = false;
};

void warn_of_clock(std::int64_t stored_us, std::int64_t now_us);

// Before the pipeline starts: gives the store its indexes, from the rows that it has.
void index_all(engine::Store& store);

// Has a server that runs `current` change to `wanted`, unless that is empty or cannot be applied.
// `change_to` is called at least once, perhaps with null, and returns why it has refused.
using ChangeTo =
    std::function<std::optional<engine::Problem>(std::shared_ptr<const engine::Application>)>;
void start_application(const engine::Application& current, const engine::Application& wanted,
                       const ChangeTo& change_to);

[[nodiscard]] bool is_empty(const engine::Application& application);

// For a server with no cluster.
void refuse_member(engine::Directory& directory);

}  // namespace bohm::actors
