// Views of a stored row. Both are false for a row that does not exist, and must then not be read.
#pragma once

#include <span>

#include "engine/catalog/table.h"

namespace bohm::engine {

class Row {
 public:
  Row() = default;
  Row(const char* key_record, const char* rest_record) : key_(key_record), rest_(rest_record) {}

  explicit operator bool() const { return key_ != nullptr; }

  // `column` must be of the row's table.
  [[nodiscard]] Value operator[](const Column& column) const {
    return column.read(column.in_key() ? key_ : rest_);
  }

  [[nodiscard]] const char* key() const { return key_; }

 protected:
  [[nodiscard]] const char* rest() const { return rest_; }

 private:
  const char* key_ = nullptr;
  const char* rest_ = nullptr;
};

// A transaction's own copy of a row, for changes that keep its key and its size.
class MutableRow : public Row {
 public:
  MutableRow() = default;
  MutableRow(const char* key_record, char* rest_record) : Row(key_record, rest_record) {}

  // For a bool or a number outside the key.
  void set(const Column& column, const Value& value) const { column.overwrite(own(), value); }

  // For a bytes column outside the key.
  [[nodiscard]] std::span<char> bytes(const Column& column) const {
    const std::string_view held = (column.in_key() ? Value() : (*this)[column]).as_bytes();
    return {own() + (held.data() - rest()), held.size()};
  }

 private:
  [[nodiscard]] char* own() const { return const_cast<char*>(rest()); }
};

// Adds `row` as a map from column names.
inline void add_row(ValueWriter out, const Table& table, Row row) {
  const std::size_t mark = out.open(Kind::map);
  for (const Column& column : table.columns()) {
    out.add(column.name());
    out.add(row[column]);
  }
  out.close(mark);
}

}  // namespace bohm::engine
