// Sees every call through to its last run, and answers the submissions in the order that they came.
//
// A call that declares no keys is first sequenced with none. That run is its trial: it has no
// effect, and says what the call wrote. The call is then sequenced again with those keys. If it
// keeps missing, because other calls change what it writes, it is rehearsed on the drained
// pipeline, where it cannot miss.
#pragma once

#include <deque>
#include <map>
#include <mutex>
#include <string>

#include "engine/execution/rehearsal.h"
#include "engine/sequencer/admission.h"
#include "engine/sequencer/batch.h"

namespace bohm::engine {

// How often each procedure has written a key that its trial had not. Thread-safe.
class Misses {
 public:
  void count(const std::string& procedure);
  [[nodiscard]] std::uint64_t of(const std::string& procedure) const;
  void clear();

 private:
  mutable std::mutex mutex_;
  std::map<std::string, std::uint64_t> counts_;
};

// A submission that is yet to be answered.
struct Ticket {
  Answers answers;
  std::function<void(Answers)> on_answers;
  std::size_t open_submissions = 1;  // It, or those that carry its calls on.
  bool in_doubt = false;             // One of those is in a batch that the log may or may not have.
};

// For the sequencer's thread.
class Finisher {
 public:
  Finisher(const BatchLimits& limits, Misses& misses) : limits_(limits), misses_(misses) {}

  void issue_ticket(const std::shared_ptr<Submission>& submission);

  // Takes a batch that has been executed. Returns submissions of the calls that must run again.
  [[nodiscard]] std::vector<std::shared_ptr<Submission>> finish(
      const std::shared_ptr<Batch>& batch);

  void refuse(const Submission& submission, const Problem& problem);  // In place of running it.

  // The log has failed. Answers all that is open.
  void abandon(const Problem& problem);

  // Rehearses as many of the next calls of `source` as fit in a batch, and returns them with their
  // keys. The caller is done with `source` once it has no call left to rehearse.
  [[nodiscard]] std::shared_ptr<Submission> rehearse(Submission& source, Rehearsal& rehearsal);

 private:
  void answer_finished();
  void find_misses(const std::shared_ptr<Batch>& batch, const Submission& source, std::size_t first,
                   std::vector<std::shared_ptr<Submission>>& again);
  [[nodiscard]] Admission& admission_for(const Submission& source);
  [[nodiscard]] std::shared_ptr<Submission> take_carried(const Submission& source);

  const BatchLimits& limits_;
  Misses& misses_;
  std::deque<Ticket> tickets_;
  std::optional<Admission> admission_;  // Made when it is first needed.
  std::vector<std::uint32_t> origins_;  // Of the calls in it.
  std::vector<Value> arguments_;
};

}  // namespace bohm::engine
