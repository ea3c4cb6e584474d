// What the engine must be equal to: one call at a time, on a std::map.
#pragma once

#include <compare>
#include <map>
#include <optional>
#include <set>

#include "engine/base/random.h"
#include "engine/procedure/procedure_set.h"
#include "tests/support/calls.h"

namespace bohm::test {

class SerialModel final : private engine::Keys, private engine::Transaction {
 public:
  SerialModel(const engine::Application& application, std::uint64_t seed)
      : procedures_(application), seed_(seed) {}

  // The arguments must fit, and the procedure must not be built in. Compare it with the gist() of
  // the engine's result.
  Result run(const Call& call, std::uint64_t ts);

  // What the calls from now on draw their random numbers from, and see as the time.
  void set_surroundings(std::uint64_t seed, std::int64_t time_us) {
    seed_ = seed;
    time_us_ = time_us;
  }

  // Rewrites every row. Columns are the same if their names and types are.
  void change(const engine::Application& application);

  [[nodiscard]] const engine::Catalog& catalog() const { return procedures_.catalog(); }
  [[nodiscard]] Rows rows(std::string_view name) const;

 private:
  using Key = std::pair<engine::TableId, std::string>;
  using Table = engine::Table;
  using Values = engine::Values;

  class SortedScan;

  void write(const Table& table, Values key) override;
  void overwrite(const Table& table, Values key) override { write(table, key); }
  void read(const Table& /*table*/, Values /*key*/) override {}

  engine::Row get(const Table& table, Values key) override;
  std::unique_ptr<engine::Scan> scan(const Table& table,
                                     const engine::ScanOptions& options) override;
  void put(const Table& table, Values row) override;
  engine::MutableRow update(const Table& table, Values key) override;
  void erase(const Table& table, Values key) override;
  void reject(std::string_view reason) override;
  engine::ValueWriter result() override { return engine::ValueWriter(result_); }
  [[nodiscard]] std::int64_t ts() const override { return ts_; }
  [[nodiscard]] std::int64_t time_us() const override { return time_us_; }
  std::int64_t random(std::int64_t low, std::int64_t high) override {
    return random_.between(low, high);
  }

  [[nodiscard]] static Key encode(const Table& table, Values parts);
  [[nodiscard]] engine::Row find(const Key& key) const;
  [[nodiscard]] bool clashes(const Key& key) const;
  void prepare_write(const Table& table, const Key& key);
  void undo();

  engine::ProcedureSet procedures_;
  std::uint64_t seed_;
  std::int64_t time_us_ = 0;
  std::int64_t ts_ = 0;
  std::map<Key, std::string> rows_;

  // Of the current call.
  bool declares_keys_ = true;
  std::set<Key> declared_;
  std::map<Key, std::optional<std::string>> before_;
  std::optional<std::string> rejection_;
  engine::ByteBuffer result_;
  engine::TransactionRandom random_;
};

// Without the words in which the engine names the rows of a unique violation.
[[nodiscard]] Result gist(Result result);

// The order of two values of one column: null is first, and minus zero is zero.
[[nodiscard]] std::partial_ordering compare(const engine::Value& a, const engine::Value& b);

}  // namespace bohm::test
