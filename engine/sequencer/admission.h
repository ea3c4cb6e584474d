// The way in: checks calls, finds their keys, and gathers them into submissions.
//
// This is the paper's pre-processing. It needs no shared state, so it runs on the submitting thread
// and keeps all work on single calls' contents out of the one sequencer.
#pragma once

#include <array>
#include <memory>

#include "engine/base/pool.h"
#include "engine/procedure/arguments.h"
#include "engine/procedure/procedure_set.h"
#include "engine/sequencer/batch_limits.h"
#include "engine/sequencer/submission.h"
#include "engine/store/key_finder.h"

namespace bohm::engine {

// Each submitting thread has its own.
class Admission final : private Keys {
 public:
  // Throws DefinitionError.
  Admission(std::shared_ptr<const Application> application, const BatchLimits& limits);

  [[nodiscard]] const std::shared_ptr<const Application>& application() const {
    return application_;
  }
  [[nodiscard]] const ProcedureSet& procedures() const { return procedures_; }

  // Each adds one call, which gets one outcome. They must not be called while full().
  void add(ProcedureId procedure, Values args, Origin origin = Origin::typed,
           std::string_view id = {});
  void refuse(Problem problem);
  void refuse(Problem problem, const CallId& id);  // Unless the id has an outcome already.

  // For replay: a transaction as its batch has it. Throws whatever the procedure's `keys` does.
  void add_logged(ProcedureId procedure, std::string_view packed_args, KeySource source, Once once);

  // For the sequencer: a call that has been added once, now with the keys in `guess`.
  void add_again(const Submission::Call& call, std::string_view packed_args, std::string_view guess,
                 KeySource source);

  // A call that declares no keys may take effect after calls that were added later. With this it
  // does not, in the submission being filled, which then waits for the pipeline to drain.
  void keep_order() { open_->needs_rehearsal = true; }

  // The call just added is expected to have a result of at most this size. If too many results in
  // a batch are over twice what was expected, the later ones are dropped. By default none is.
  void expect_result(std::size_t bytes) {
    if (added_)
      open_->calls.back().result_bits = static_cast<std::uint8_t>(std::bit_width(bytes) + 1);
  }

  [[nodiscard]] bool empty() const { return count() == 0; }
  [[nodiscard]] bool full() const {
    return count() >= limits_.transactions() || open_->accesses.size() >= max_keys_ ||
           open_->arguments.size() >= BatchLimits::argument_bytes;
  }

  // What has been added since the last take().
  [[nodiscard]] std::shared_ptr<Submission> take(std::function<void(Answers)> on_answers);

 private:
  void write(const Table& table, Values key) override;
  void overwrite(const Table& table, Values key) override;
  void read(const Table& table, Values key) override;

  [[nodiscard]] std::size_t count() const { return open_->calls.size() + open_->refusals.size(); }
  void pack_arguments(ProcedureId procedure, Values args, Origin origin);
  void declare(const Table& table, Values parts, Intent intent);
  void declare_with_care(const Table& table, Values parts, Intent intent);
  [[nodiscard]] bool may_add_data(ProcedureId procedure, bool guessed, bool has_id) const;
  void begin_call();
  void find_keys(ProcedureId procedure, Values args);
  void declare_guessed(std::string_view guess);
  void declare_id(const CallId& id, Once once);
  void close_call(ProcedureId procedure, KeySource source, std::string_view guess, Once once);
  [[nodiscard]] std::uint16_t take_out_ts(const Table& table, Values& parts);
  void keep(Key key, std::uint16_t ts_columns = 0);
  void take_back(Status status, Problem problem, const CallId& id);

  std::shared_ptr<const Application> application_;
  ProcedureSet procedures_;
  const BatchLimits& limits_;
  std::size_t max_keys_;
  Pool<Submission> pool_;
  std::shared_ptr<Submission> open_;

  // Of the call being added.
  Arguments arguments_;
  std::vector<Value> unpacked_;
  std::vector<Value> key_parts_;
  KeyEncoder encoder_;
  KeyFinder finder_;
  std::size_t first_key_ = 0;
  std::size_t wide_key_bytes_ = 0;
  bool overwrites_ = false;
  bool added_ = false;  // It will be sequenced.

  // By hash, the last call to have named such a key. It spares most keys the search for a twin.
  std::array<std::uint16_t, 2048> named_by_{};
  std::uint16_t call_ = 0;
};

}  // namespace bohm::engine
