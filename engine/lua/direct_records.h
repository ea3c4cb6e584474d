// The tables of a direct run: rows, records of named fields, and lists. A method that returns a
// bool returns false to give up.
#pragma once

#include <algorithm>
#include <array>
#include <span>
#include <utility>

#include "engine/lua/direct_slot.h"
#include "engine/procedure/procedure.h"

namespace bohm::engine::lua::direct {

struct Record {
  const Table* table;      // Of a row, with a cell for each column. Otherwise null,
  std::span<Value> cells;  // and the cells are names and values in turn, then nulls.
  std::span<Value> room;   // For the items of a list, which are scalars and rows.
  std::size_t length = 0;

  [[nodiscard]] std::span<Value> items() const { return room.first(length); }
  [[nodiscard]] bool is_list() const { return table == nullptr && cells.front().is_null(); }
  [[nodiscard]] bool is_map() const { return table == nullptr && length == 0; }

  // Where a record that is no row has the name, or else has room for it. Null if neither.
  [[nodiscard]] Value* find(const Value& name) const {
    for (std::size_t at = 0; at < cells.size(); at += 2) {
      if (cells[at].is_null() || cells[at] == name) return &cells[at];
    }
    return nullptr;
  }
};

class Records {
 public:
  void clear() { count_ = used_cells_ = 0; }
  [[nodiscard]] std::size_t size() const { return count_; }

  // `slot` is of record_kind.
  [[nodiscard]] const Record& operator[](const Value& slot) const { return records_[slot.word()]; }

  // Empty if there is no room.
  [[nodiscard]] std::span<Value> take_cells(std::size_t count) {
    if (count > cells_.size() - used_cells_) return {};
    return {cells_.data() + std::exchange(used_cells_, used_cells_ + count), count};
  }

  [[nodiscard]] bool add(Value& slot, const Table* table, std::span<Value> cells) {
    if (cells.empty() || count_ == records_.size()) return false;
    records_[count_] = {table, cells};
    slot = Value::from_word(record_kind, count_++);
    return true;
  }

  [[nodiscard]] bool add_empty(Value& slot, std::size_t fields) {
    const std::span<Value> cells = take_cells(2 * fields);
    std::ranges::fill(cells, Value());
    return add(slot, nullptr, cells);
  }

  [[nodiscard]] bool append(const Value& list, std::span<const Value> items);
  [[nodiscard]] bool read_options(const Table& table, const Value& slot, ScanOptions& options);

  // Makes a row or a list what Lua would return. It lasts until the next use of this.
  [[nodiscard]] bool pack(Value& slot, bool saw_bytes);

 private:
  [[nodiscard]] bool read_bound(const Index& order, const Value& slot, Values& bound);

  std::size_t count_ = 0;
  std::size_t used_cells_ = 0;
  std::array<Record, 256> records_{};
  std::array<Value, 4096> cells_;
  ByteBuffer packed_;
};

// Whether Lua would return the slot as it is. Only Lua knows which strings came as bytes.
[[nodiscard]] bool is_plain_result(const Value& slot, bool saw_bytes);

}  // namespace bohm::engine::lua::direct
