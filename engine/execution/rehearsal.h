// Runs calls one after another on the latest state, with no effect on the store, to learn exactly
// which keys each will write if they are sequenced next. The pipeline must be drained meanwhile.
#pragma once

#include "engine/execution/draft.h"
#include "engine/execution/run.h"
#include "engine/execution/write_tally.h"
#include "engine/store/access.h"
#include "engine/store/store.h"

namespace bohm::engine {

class Rehearsal final : private Run {
 public:
  // For the batch that starts at `first_ts`.
  Rehearsal(Store& store, const Catalog& catalog, const IndexSet* indexes, Timestamp first_ts,
            BatchClock clock, std::uint64_t seed)
      : store_(store),
        catalog_(catalog),
        next_{first_ts, clock.time_us, seed, indexes},
        ids_expire_us_(clock.ids_expire_us) {}

  // For the next call's id. Returns false if that has an outcome, so that the call will not run.
  [[nodiscard]] bool claim(const Key& id);

  // Runs the batch's next call, and returns its keys as a guess, which lasts until the next. A call
  // that has `declared` keys is held to those.
  [[nodiscard]] std::string_view run(Procedure& procedure, Values args,
                                     std::optional<std::span<const Access>> declared);

  [[nodiscard]] std::string_view skip() {
    next_.ts = next_.ts + 1;
    return {};
  }

  [[nodiscard]] Timestamp next_ts() const { return next_.ts; }
  [[nodiscard]] std::size_t held_bytes() const { return committed_.kept_bytes(); }

 private:
  Row get(const Table& table, Values parts) override;
  void put(const Table& table, Values row) override;
  MutableRow update(const Table& table, Values parts) override;
  void erase(const Table& table, Values parts) override;

  Sources sources(const Index& index) override {
    return {store_, *(*next_.indexes)[index], now(), &added_[&index]};
  }
  Row stored(const Table& table, const Key& key) override;
  std::optional<Row> written(const Key& key) override { return own_.written(key); }
  void list_writes(std::vector<Write>& writes) override { own_.list_writes(catalog_, writes); }

  // The row from before this call.
  [[nodiscard]] std::optional<std::string_view> earlier(const Table& table, const Key& key);
  void allow_write(const Table& table, const Key& key);

  Store& store_;
  const Catalog& catalog_;
  Moment next_;
  std::int64_t ids_expire_us_;
  Draft committed_;
  std::unordered_map<const Index*, EntrySet> added_;  // By those calls.
  KeyEncoder encoder_;
  ByteBuffer scratch_;

  // Of the current call.
  Draft own_;
  Draft touched_;  // Every key that it has tried to write.
  WriteTally tally_;
  std::optional<std::span<const Access>> declared_;
  KeyFinder finder_;
  ByteBuffer result_;
  ByteBuffer guess_;
};

}  // namespace bohm::engine
