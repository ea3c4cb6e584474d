// Checked calls on their way to the sequencer, and their answers on the way back.
#pragma once

#include <cstdint>
#include <functional>
#include <memory>
#include <memory_resource>
#include <vector>

#include "engine/base/bytes.h"
#include "engine/base/ids.h"
#include "engine/base/outcome.h"
#include "engine/store/access.h"
#include "engine/value/value.h"

namespace bohm::engine {

class Answers;
class Batch;

// Calls from one thread. They go into one batch, in this order. An Admission makes them.
struct Submission {
  struct Call {
    ProcedureId procedure;
    std::uint32_t arguments_end;
    std::uint32_t keys_end;
    bool overwrites;
    std::uint8_t result_bits = 32;  // Its result is expected to be under 2 to this power in size.
  };

  // A call that is never sequenced. It travels with the others to be answered in its turn.
  struct Refusal {
    std::size_t calls_before;
    Status status;
    Problem problem;
  };

  std::vector<Call> calls;
  ByteBuffer arguments;
  Array<Access> accesses;  // Only their keys are set. Those of one call are distinct.
  std::pmr::monotonic_buffer_resource wide_keys;
  std::vector<Refusal> refusals;

  double load = 0;  // The share of a full batch that it takes. One large call can take it past 1.

  // Called once, on the sequencer's thread, in the order of submission. It must not block.
  std::function<void(Answers)> on_answers;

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

// The outcomes of a submission's calls, in order. It keeps their batch, and may go to any thread.
class Answers {
 public:
  Answers(std::shared_ptr<const Batch> batch, const Submission& submission, std::size_t first)
      : batch_(std::move(batch)), submission_(&submission), first_(first) {}

  [[nodiscard]] std::size_t remaining() const {
    return submission_->calls.size() - calls_ + submission_->refusals.size() - refusals_;
  }

  [[nodiscard]] Outcome next();

 private:
  std::shared_ptr<const Batch> batch_;
  const Submission* submission_;
  std::size_t first_;  // The position in the batch of its first call.
  std::size_t calls_ = 0;
  std::size_t refusals_ = 0;
};

}  // namespace bohm::engine
