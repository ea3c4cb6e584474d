// One run of one transaction's procedure.
//
// Writes go straight into the transaction's placeholders, which nobody reads until they are marked
// filled. That happens only at the very end, so a run that is given up has published nothing.
#pragma once

#include <cstdint>
#include <optional>
#include <span>
#include <string>
#include <vector>

#include "engine/execution/prefetcher.h"
#include "engine/procedure/procedure_set.h"
#include "engine/sequencer/batch.h"
#include "engine/store/key_finder.h"
#include "engine/store/store.h"

namespace bohm::engine {

// An execution worker has one, and uses it for run after run.
class Attempt final : private Transaction {
 public:
  Attempt(Store& store, const Application& application, std::size_t worker, HeapCache& heap,
          Prefetcher& prefetcher)
      : store_(store),
        procedures_(application),
        worker_(worker),
        heap_(heap),
        prefetcher_(prefetcher) {}

  // Runs a task that this worker has claimed, fills its placeholders and records its outcome.
  // If it needs a version that is not filled yet, it has no effect and returns that version.
  [[nodiscard]] const Version* run(Batch& batch, std::size_t position);

 private:
  Row get(const Table& table, Values key) override;
  void put(const Table& table, Values row) override;
  MutableRow update(const Table& table, Values key) override;
  void erase(const Table& table, Values key) override;
  void reject(std::string_view reason) override;
  ValueWriter result() override { return ValueWriter(output_->values); }
  [[nodiscard]] std::int64_t ts() const override { return static_cast<std::int64_t>(number(ts_)); }
  [[nodiscard]] std::int64_t time_us() const override { return batch_->message().getTimeUs(); }
  std::int64_t random(std::int64_t low, std::int64_t high) override;

  void begin(Batch& batch, std::size_t position);
  void call_procedure(std::size_t position);
  void check_result() const;
  [[nodiscard]] const Version* unfilled_to_carry() const;
  void forget_writes();
  [[nodiscard]] Version::State carry_forward(const Access& access);
  void publish(Task& task);
  [[nodiscard]] std::size_t keep_value(const Task& task);

  [[nodiscard]] std::size_t find(const Table& table, Values parts);
  [[nodiscard]] std::size_t find(const Key& key);
  [[nodiscard]] std::size_t require_written(const Table& table, std::size_t at) const;
  [[nodiscard]] const Access* as_expected(const Table& table, Values parts);
  [[nodiscard]] Row search_and_get(const Table& table, Values key);
  [[nodiscard]] MutableRow search_and_update(const Table& table, Values key);
  [[nodiscard]] Row get_undeclared();
  [[nodiscard]] bool is_present(const Version* version);
  char* write_row(const Access& access, std::string_view row);

  Store& store_;
  ProcedureSet procedures_;
  std::size_t worker_;
  HeapCache& heap_;
  Prefetcher& prefetcher_;
  KeyEncoder encoder_;
  KeyFinder finder_;
  ByteBuffer encoded_row_;
  std::vector<Value> arguments_;

  // Of the current run.
  Batch* batch_ = nullptr;
  Batch::Output* output_ = nullptr;
  std::size_t output_begin_ = 0;
  Timestamp ts_{};
  std::span<Access> accesses_;
  std::vector<Version::State> written_;  // For each access: `unfilled` until it is written.
  std::size_t expected_ = 0;             // The access after the one last found.
  Key searched_{};                       // The key of the last search that found nothing.
  std::optional<TransactionRandom> random_;
  const Version* awaited_ = nullptr;
  Status status_ = Status::committed;
  Problem problem_{};
};

}  // namespace bohm::engine
