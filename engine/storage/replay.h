// Turns the records of a log back into submissions, and checks that each comes out as it did the
// first time.
#pragma once

#include <condition_variable>
#include <deque>
#include <map>
#include <mutex>

#include "engine/sequencer/admission.h"
#include "engine/storage/application_record.h"

namespace bohm::engine {

// A call has come out otherwise than the log says. The rows in memory are wrong.
class Divergence : public StorageError {
 public:
  using StorageError::StorageError;
};

// For one thread. Everything here throws StorageError.
class Replay {
 public:
  // For messages.
  struct Source {
    std::string name;
    std::function<std::string()> place;             // Of the last record.
    std::function<std::string(Timestamp)> way_out;  // If the call there diverges.
  };

  // From the state at `ts`, which has that application record. `modules` are the embedding
  // program's own procedures.
  Replay(Source source, Timestamp ts, std::string_view application, std::vector<Module> modules);

  void go_on_from(Source source) { source_ = std::move(source); }

  // As of the records that it has read.
  [[nodiscard]] const StoredApplication& application() const { return stored_; }
  [[nodiscard]] Timestamp ts() const { return ts_; }

  // How the batches to come number the procedures, if not as the last application record does.
  void number_procedures(const std::vector<std::string>& names);

  // For a sequencer that replays, and is at ts(). Null if the record has nothing to run. It waits
  // while enough are unanswered.
  [[nodiscard]] std::shared_ptr<Submission> read(const Record& record, const BatchLimits& limits);

  // Waits until all are answered, and checks those whose outcomes it has read.
  void finish() { await_and_compare(0); }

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
    std::optional<Problem> refusal;  // Of a change that the rows no longer allow, or of the disk.
  };

  [[nodiscard]] bool read_application(std::string_view record);  // Whether it is a change.
  [[nodiscard]] std::shared_ptr<Submission> read_batch(std::string_view record);
  void read_outcomes(std::string_view record);
  [[nodiscard]] std::shared_ptr<Submission> take();
  void await_and_compare(std::size_t most_open);
  [[noreturn]] void throw_differs(Timestamp ts, std::string_view how) const;

  Source source_;
  Timestamp ts_;
  std::vector<Module> modules_;
  StoredApplication stored_;
  std::optional<Admission> admission_;
  std::map<std::string, ProcedureId> own_numbers_;
  std::vector<std::optional<ProcedureId>> procedures_;  // By their number in the log.

  std::deque<Digest> recorded_;
  std::shared_ptr<Answered> answered_ = std::make_shared<Answered>();
};

}  // namespace bohm::engine
