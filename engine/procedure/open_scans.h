// The scans that one call has open, for code that can hold only a number: Lua, or a plugin.
#pragma once

#include <algorithm>
#include <cstdint>
#include <memory>
#include <string>
#include <vector>

#include "engine/base/outcome.h"
#include "engine/procedure/procedure.h"

namespace bohm::engine {

inline constexpr std::size_t max_open_scans = 64;

// No number is given twice, and one that is not open is that of a scan with no more rows.
class OpenScans {
 public:
  struct Found {
    const Table* table = nullptr;
    Row row;
  };

  [[nodiscard]] std::int64_t open(Transaction& tx, const Table& table, const ScanOptions& options) {
    if (open_.size() == max_open_scans) {
      throw CallError(Code::budget_exceeded,
                      "more than " + std::to_string(max_open_scans) +
                          " scans are open at once: finish or leave some before opening more");
    }
    open_.push_back({++opened_, &table, tx.scan(table, options)});
    return opened_;
  }

  // At its end, a scan is closed.
  [[nodiscard]] Found next(std::int64_t number) {
    const auto found = std::ranges::find(open_, number, &Open::number);
    if (found == open_.end()) return {};
    if (const Row row = found->scan->next()) return {found->table, row};
    open_.erase(found);
    return {};
  }

  void close(std::int64_t number) {
    std::erase_if(open_, [&](const Open& each) { return each.number == number; });
  }

  void close_all() { open_.clear(); }

 private:
  struct Open {
    std::int64_t number;
    const Table* table;
    std::unique_ptr<Scan> scan;
  };

  std::vector<Open> open_;
  std::int64_t opened_ = 0;
};

}  // namespace bohm::engine
