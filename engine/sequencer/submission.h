// Checked calls on their way to the sequencer, and their answers on the way back.
#pragma once

#include <cstdint>
#include <functional>
#include <memory>
#include <memory_resource>
#include <optional>
#include <vector>

#include "engine/base/bytes.h"
#include "engine/base/ids.h"
#include "engine/base/outcome.h"
#include "engine/store/access.h"
#include "engine/store/guess.h"
#include "engine/store/once.h"
#include "engine/store/watermark.h"
#include "engine/value/value.h"

namespace bohm::engine {

class Answers;
class Batch;
class IndexBuild;
struct Application;
struct Ticket;

// Calls from one thread. They go into one batch, in this order. An Admission makes them.
struct Submission {
  struct Call {
    ProcedureId procedure;
    std::uint32_t arguments_end;
    std::uint32_t keys_end;
    std::uint32_t guess_bytes;  // As packed, at the end of its arguments.
    bool overwrites;
    KeySource key_source;
    Once once;                      // With an id, that is its last key.
    std::uint8_t result_bits = 32;  // Its result is expected to be under 2 to this power in size.
  };

  // A call that is never sequenced. It travels with the others to be answered in its turn.
  struct Refusal {
    std::size_t calls_before;
    Status status;
    Problem problem;
  };

  // A key that holds its call's timestamp, and so is finished only as the call is sequenced.
  struct Stamp {
    std::uint32_t call;
    std::uint32_t access;
    std::uint16_t columns;
  };

  struct Replayed {
    BatchClock clock;
    std::uint64_t seed;
  };

  std::shared_ptr<const Application> application;
  std::optional<Replayed> replayed;         // It is a batch from the log.
  std::shared_ptr<IndexBuild> index_build;  // If it changes the application, and has begun one.
  std::vector<Call> calls;
  ByteBuffer arguments;
  Array<Access> accesses;  // Only their keys are set. Those of one call are distinct.
  std::pmr::monotonic_buffer_resource wide_keys;
  std::vector<Stamp> stamps;
  std::vector<Refusal> refusals;

  double load = 0;  // The share of a full batch that it takes. One large call can take it past 1.

  // Called once, on the sequencer's thread, in the order of submission. It must not block.
  std::function<void(Answers)> on_answers;

  // Some call's keys are guessed, and so it may take effect after later ones, unless the submission
  // is rehearsed.
  bool has_guesses = false;
  bool needs_rehearsal = false;

  // The sequencer's. It makes submissions of its own, to carry on the calls of another.
  Ticket* ticket = nullptr;
  std::vector<std::uint32_t> origins;  // Of such a one: each call's place in the first.
  std::size_t runs = 0;                // How often these calls have run.
  std::size_t rehearsed = 0;           // How many of them.

  [[nodiscard]] std::uint32_t origin_of(std::size_t call) const {
    return origins.empty() ? static_cast<std::uint32_t>(call) : origins[call];
  }
  [[nodiscard]] std::string_view arguments_of(std::size_t call) const;  // Without any guess.
  [[nodiscard]] std::span<Access> accesses_of(std::size_t call);
  void stamp(std::size_t begin, std::size_t end, Timestamp ts);  // Those calls are from `ts` on.
  void clear();
};

// It points into the Answers that gave it.
struct Outcome {
  Status status;
  Code code;
  ProcedureId procedure;       // Of a call that was sequenced.
  Timestamp ts;                // Zero for one that was not.
  Value value;                 // The result if it was committed, else the reason.
  bool value_dropped = false;  // The result could not be kept: see Admission::expect_result().
};

// The outcomes of a submission's calls, in order. It keeps their batches, and may go to any thread.
class Answers {
 public:
  explicit Answers(std::shared_ptr<const Submission> submission)
      : submission_(std::move(submission)) {}

  // For the sequencer: the calls have run from `first` on. With `origins`, only those have.
  void ran_in(const std::shared_ptr<const Batch>& batch, std::size_t first,
              std::span<const std::uint32_t> origins);

  // For the sequencer, when the log or a change has failed: the outcome of every call that has none
  // yet.
  void abandon(Status status, const Problem& problem) { abandoned_ = {0, status, problem}; }
  [[nodiscard]] const Problem* abandoned() const {
    return abandoned_ ? &abandoned_->problem : nullptr;
  }

  // The batch that the submission first went into, and the last transaction before it there.
  [[nodiscard]] const Batch& batch() const { return *first_.batch; }
  [[nodiscard]] Timestamp preceding_ts() const;

  [[nodiscard]] std::size_t remaining() const {
    return submission_->calls.size() - calls_ + submission_->refusals.size() - refusals_;
  }

  [[nodiscard]] Outcome next();

 private:
  struct Place {
    const Batch* batch = nullptr;
    std::size_t position = 0;
  };

  std::shared_ptr<const Submission> submission_;
  std::vector<std::shared_ptr<const Batch>> batches_;
  Place first_;
  std::vector<Place> moved_;  // By call, for those that last ran elsewhere. Mostly empty.
  std::optional<Submission::Refusal> abandoned_;
  std::size_t calls_ = 0;
  std::size_t refusals_ = 0;
};

}  // namespace bohm::engine
