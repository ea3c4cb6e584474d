// How the log and the checkpoints are doing.
#pragma once

#include <atomic>
#include <cstdint>
#include <functional>
#include <memory>
#include <optional>

#include "actors/histogram.h"
#include "engine/base/ids.h"
#include "engine/base/outcome.h"

namespace bohm::engine {
class Directory;
class LogWriter;
}  // namespace bohm::engine

namespace bohm::actors {

struct CheckpointResult {
  engine::Timestamp ts{};
  std::uint64_t bytes = 0;
  std::optional<engine::Problem> problem;  // If there is no checkpoint.
};

using CheckpointCallback = std::function<void(const CheckpointResult&)>;

// A storage directory that has been replayed, and is ready to be written.
struct Recovered {
  std::shared_ptr<engine::Directory> directory;
  std::shared_ptr<engine::LogWriter> log;
  std::uint64_t base;  // The segment at which the replay began.
  CheckpointResult newest;
  std::uint64_t replayed_bytes;
  bool has_news;  // Since that checkpoint.
};

// Writers: the sequencer's thread and the log's, each its own fields.
// Readers: any thread.
class StorageStatus {
 public:
  std::atomic<engine::Timestamp> checkpoint_ts{};
  std::atomic<std::uint64_t> log_bytes = 0;  // That a restart would replay.
  std::atomic<bool> checkpointing = false;
  Histogram sync_us;

  // Why writes are refused, or null. Once it is set it stays.
  [[nodiscard]] const engine::Problem* failure() const { return failed_ ? &failure_ : nullptr; }
  void fail(engine::Problem problem) {
    failure_ = std::move(problem);
    failed_ = true;
  }

 private:
  engine::Problem failure_{};
  std::atomic<bool> failed_ = false;
};

}  // namespace bohm::actors
