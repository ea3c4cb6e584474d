// One run of one transaction's procedure.
//
// Writes go straight into the transaction's placeholders, which nobody reads until they are marked
// filled. That happens only at the very end, so a run that is given up has published nothing.
// Where the keys are only guessed, a write that has no placeholder goes to a draft, and is a miss.
#pragma once

#include <cstdint>
#include <optional>
#include <span>
#include <string>
#include <vector>

#include "engine/execution/draft.h"
#include "engine/execution/prefetcher.h"
#include "engine/execution/run.h"
#include "engine/execution/trial_prefetcher.h"
#include "engine/execution/write_tally.h"
#include "engine/procedure/procedure_set.h"
#include "engine/sequencer/batch.h"
#include "engine/store/key_finder.h"
#include "engine/store/store.h"

namespace bohm::engine {

// An execution worker has one, and uses it for run after run.
class Attempt final : private Run {
 public:
  Attempt(Store& store, std::size_t worker, HeapCache& heap, Prefetcher& prefetcher)
      : store_(store), worker_(worker), heap_(heap), prefetcher_(prefetcher) {
    use(*store.watermark().application());
  }

  void begin_batch(Batch& batch) {
    use(*batch.application);
    recent_.begin_batch(batch);
  }

  [[nodiscard]] TrialPrefetcher& trial_prefetcher() { return trial_prefetcher_; }

  // Runs a task that this worker has claimed, fills its placeholders and records its outcome.
  // If it needs an earlier transaction to be complete, it has no effect and returns that one's
  // timestamp. Otherwise it returns zero.
  [[nodiscard]] Timestamp run(Batch& batch, std::size_t position);

 private:
  Row get(const Table& table, Values key) override;
  void put(const Table& table, Values row) override;
  MutableRow update(const Table& table, Values key) override;
  void erase(const Table& table, Values key) override;

  Sources sources(const Index& index) override;
  Row stored(const Table& table, const Key& key) override;
  std::optional<Row> written(const Key& key) override;
  void list_writes(std::vector<Write>& writes) override;
  void list_changes(std::vector<Write>& writes) override;
  template <class Wanted>
  void list_writes_if(std::vector<Write>& writes, Wanted wanted);
  [[nodiscard]] Row written_at(std::size_t at) const;

  void use(const Application& application) {
    if (procedures_ && procedures_->generation() == application.generation) return;
    procedures_.emplace(application);
    trial_prefetcher_.forget();
  }
  void begin(Batch& batch, std::size_t position);
  void call_procedure(std::size_t position);
  [[nodiscard]] bool recall(std::size_t position);
  void settle_id(Task& task);
  void add_to_digest(Task& task, std::size_t position);
  void note_miss();
  [[nodiscard]] Timestamp unfilled_to_carry() const;
  void forget_writes();
  [[nodiscard]] Version::State carry_forward(const Access& access);
  void publish(Task& task, std::size_t position);
  [[nodiscard]] std::size_t keep_value(const Task& task);

  [[nodiscard]] std::size_t find(const Table& table, Values parts);
  [[nodiscard]] std::size_t find(const Key& key);
  [[nodiscard]] bool has_placeholder(const Table& table, std::size_t at);
  [[nodiscard]] const Access* as_expected(const Table& table, Values parts);
  [[nodiscard]] Row search_and_get(const Table& table, Values key);
  [[nodiscard]] MutableRow search_and_update(const Table& table, Values key);
  [[nodiscard]] std::optional<std::string_view> find_undeclared(const Table& table,
                                                                const char*& key_record);
  [[nodiscard]] bool is_present(const Version* version);
  char* write_row(const Access& access, std::string_view row, std::uint16_t layout);

  Store& store_;
  std::optional<ProcedureSet> procedures_;
  std::size_t worker_;
  HeapCache& heap_;
  Prefetcher& prefetcher_;
  TrialPrefetcher trial_prefetcher_{store_};
  RecentEntries recent_;
  KeyEncoder encoder_;
  KeyFinder finder_;
  ByteBuffer encoded_row_;
  std::vector<Value> arguments_;

  // Of the current run.
  Batch* batch_ = nullptr;
  Batch::Output* output_ = nullptr;
  std::size_t output_begin_ = 0;
  ProcedureId procedure_{};
  KeySource key_source_{};
  std::span<Access> accesses_;  // But for the id's.
  const Access* id_ = nullptr;
  std::uint64_t fingerprint_ = 0;
  bool ran_ = false;
  std::vector<Version::State> written_;  // For each access: `unfilled` until it is written.
  std::size_t expected_ = 0;             // The access after the one last found.
  Key searched_{};                       // The key of the last search that found nothing.
  Draft draft_;
  WriteTally tally_;
  std::vector<bool> tallied_;  // For each access, where the keys are guessed.
  Timestamp awaited_{};
  bool missed_ = false;
};

}  // namespace bohm::engine
