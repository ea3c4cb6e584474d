// Turns the log back into submissions, and checks that each comes out as it did the first time.
#pragma once

#include <condition_variable>
#include <deque>
#include <mutex>

#include "engine/sequencer/admission.h"
#include "engine/storage/application_record.h"
#include "engine/storage/log_reader.h"

namespace bohm::engine {

// For one thread. Everything here throws StorageError.
class Replay {
 public:
  // `modules` are the embedding program's own procedures.
  Replay(Directory& directory, const Listing& listing, const Base& base,
         std::vector<Module> modules);

  // The one in force after what has been handed out. At first, that of the base.
  [[nodiscard]] const StoredApplication& application() const { return stored_; }

  // For a sequencer that is replaying, and has the base in its store. It waits while enough are
  // unanswered. Null once all are handed out, answered and checked.
  [[nodiscard]] std::shared_ptr<Submission> next(const BatchLimits& limits);

  [[nodiscard]] const LogReader& log() const { return log_; }

 private:
  struct Digest {
    Timestamp first_ts;
    std::uint64_t sum;
    std::string marks;
  };

  // The sequencer's thread adds to it, also after a replay that has been given up.
  struct Answered {
    std::mutex mutex;
    std::condition_variable changed;
    std::size_t open = 0;
    std::deque<Digest> digests;
    std::optional<std::string> refusal;  // Of a change, which the rows no longer allow.
  };

  void read_application(std::string_view record);
  [[nodiscard]] std::shared_ptr<Submission> read_batch(std::string_view record);
  void read_outcomes(std::string_view record);
  [[nodiscard]] std::shared_ptr<Submission> take();
  void await_and_compare(std::size_t most_open);
  [[noreturn]] void throw_differs(Timestamp ts, std::string_view how) const;

  Directory& directory_;
  LogReader log_;
  std::vector<Module> modules_;
  StoredApplication stored_;
  std::optional<Admission> admission_;
  std::vector<std::optional<ProcedureId>> procedures_;  // By their number in the log.

  std::deque<Digest> recorded_;
  std::shared_ptr<Answered> answered_ = std::make_shared<Answered>();
};

}  // namespace bohm::engine
