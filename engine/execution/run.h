// What every run of a procedure has, wherever its rows come from: its place, and how it ends.
#pragma once

#include <optional>

#include "engine/base/outcome.h"
#include "engine/base/random.h"
#include "engine/execution/index_upkeep.h"
#include "engine/procedure/procedure.h"
#include "engine/store/key.h"

namespace bohm::engine {

class Run : protected Transaction, protected View {
 protected:
  struct Moment {
    Timestamp ts;
    std::int64_t time_us;
    std::uint64_t seed;
    const IndexSet* indexes;  // Null if there are none.
  };

  ~Run() = default;

  // Adds the result to `out` if the call commits, and nothing otherwise.
  void call(Procedure& procedure, Values args, const Moment& moment, ByteBuffer& out);

  // In place of call(), for a call that does not run. `value` is its result or its reason.
  void conclude(Status status, Code code, const Value& value, ByteBuffer& out);

  [[nodiscard]] Status status() const { return status_; }
  [[nodiscard]] const Problem& problem() const { return problem_; }  // Unless it committed.
  [[nodiscard]] std::span<const EntryChange> index_changes() const {
    return upkeep_.changes();
  }  // If it did.
  [[nodiscard]] Timestamp now() const { return moment_.ts; }

  [[noreturn]] static void throw_undeclared(const Table& table, const Key& key);

 private:
  std::unique_ptr<Scan> scan(const Table& table, const ScanOptions& options) final;
  void reject(std::string_view reason) final;
  ValueWriter result() final { return ValueWriter(*out_); }
  [[nodiscard]] std::int64_t ts() const final { return static_cast<std::int64_t>(number(now())); }
  [[nodiscard]] std::int64_t time_us() const final { return moment_.time_us; }
  std::int64_t random(std::int64_t low, std::int64_t high) final;

  Moment moment_{};
  ByteBuffer* out_ = nullptr;
  std::optional<TransactionRandom> random_;
  Status status_ = Status::committed;
  Problem problem_{};
  IndexUpkeep upkeep_;
};

}  // namespace bohm::engine
