// A table's columns, and how its rows lie in memory.
//
// A row is two records: its key, which the index holds, and its other columns, which each version
// holds. A record has an 8-byte cell for each column, then a bit for each optional column (set for
// null), then the bytes of its strings. A string's cell is its offset and its size, 4 bytes each.
// Equal keys are equal bytes.
//
// When a table's columns change, its rows stay as they are. Each says which layout it has, and is
// upgraded as it is read.
#pragma once

#include <algorithm>
#include <cstdint>
#include <memory>
#include <span>
#include <stdexcept>
#include <string>
#include <string_view>
#include <vector>

#include "engine/base/ids.h"
#include "engine/base/limits.h"
#include "engine/catalog/index.h"
#include "engine/catalog/type.h"
#include "engine/value/value.h"

namespace bohm::engine {

// A table or a procedure is defined wrongly. The message says how.
class DefinitionError : public std::runtime_error {
 public:
  using std::runtime_error::runtime_error;
};

struct ColumnDefinition {
  std::string name;
  Type type = Type::int64;
  bool optional = false;
  Value default_value;  // Null for none. The table copies it.
};

struct TableDefinition {
  std::string name;
  std::vector<ColumnDefinition> columns;
  std::vector<std::string> key;
  bool ordered = false;  // It can be scanned by its key.
  std::vector<IndexDefinition> indexes;
};

inline constexpr std::size_t cell_bytes = 8;

class Column {
 public:
  // Throws DefinitionError.
  explicit Column(const ColumnDefinition& definition);

  [[nodiscard]] const std::string& name() const { return name_; }
  [[nodiscard]] Type type() const { return type_; }
  [[nodiscard]] bool optional() const { return optional_; }
  [[nodiscard]] bool in_key() const { return in_key_; }
  [[nodiscard]] std::size_t position() const { return position_; }  // Among the table's columns.
  [[nodiscard]] Value default_value() const { return *PackedValues(packed_default_).begin(); }

  // Whether every value of `earlier` is one of this column too.
  [[nodiscard]] bool can_hold(const Column& earlier) const {
    return type_ == earlier.type_ && (optional_ || !earlier.optional_);
  }

  [[nodiscard]] Value read(const char* record) const {
    if (is_null(record)) return {};
    const char* const cell = record + cell_offset_;
    if (type_ < Type::string) return Value::from_word(kind_of(type_), load<std::uint64_t>(cell));
    return {kind_of(type_), {record + load<std::uint32_t>(cell), load<std::uint32_t>(cell + 4)}};
  }

  // Whether two records have the very same bytes for it.
  [[nodiscard]] bool is_same(const char* one, const char* other) const {
    if (type_ >= Type::string) return read(one) == read(other);
    return load<std::uint64_t>(one + cell_offset_) == load<std::uint64_t>(other + cell_offset_) &&
           is_null(one) == is_null(other);
  }

  // Changes a bool or a number in a finished record. Throws CallError if that cannot be done.
  void overwrite(char* record, const Value& value) const {
    if (type_ == Type::int64 && value.kind() == Kind::int64 && !in_key_ && !optional_) {
      store(record + cell_offset_, value.word());
    } else {
      convert_and_overwrite(record, value);
    }
  }

 private:
  friend class Table;

  [[nodiscard]] bool is_null(const char* record) const {
    return optional_ && (load<std::uint8_t>(record + null_offset_) & null_mask_) != 0;
  }
  void set_cell(char* record, std::uint64_t cell, bool null) const;
  void convert_and_overwrite(char* record, const Value& value) const;

  Type type_;
  bool optional_;
  bool in_key_ = false;
  std::uint8_t null_mask_ = 0;
  std::uint16_t null_offset_ = 0;
  std::uint16_t cell_offset_ = 0;
  std::size_t position_ = 0;
  std::string name_;
  std::string packed_default_;
  std::uint16_t first_layout_ = 0;
  std::string
      packed_filler_;  // Its value in rows of earlier layouts: the default that it came with.
};

// Immutable, so any thread may use it. Methods that take a name or values throw CallError.
class Table {
 public:
  // Throws DefinitionError.
  Table(TableId id, const TableDefinition& definition);

  // Takes over the rows of `earlier`, which has the same key. A column that cannot take over its
  // namesake's values must be optional or have a default.
  Table(const std::shared_ptr<const Table>& earlier, const TableDefinition& definition);

  Table(const Table&) = delete;
  Table& operator=(const Table&) = delete;

  [[nodiscard]] TableId id() const { return id_; }
  [[nodiscard]] const std::string& name() const { return name_; }
  [[nodiscard]] std::span<const Column> columns() const { return columns_; }
  [[nodiscard]] std::span<const Column* const> key() const { return key_.columns; }
  [[nodiscard]] const Column& column(std::string_view name) const;
  [[nodiscard]] const Column* find_column(std::string_view name) const;  // Or null.
  [[nodiscard]] TableDefinition definition() const;                      // It points into this.

  // First the order of its key, if it is ordered. That one's name is empty.
  [[nodiscard]] std::span<const Index> indexes() const { return indexes_; }
  [[nodiscard]] const Index& index(std::string_view name) const;

  // Whether a row is known to keep all its entries, by its non-key record before and after a write.
  [[nodiscard]] bool keeps_entries(const char* before, const char* after) const {
    return std::ranges::all_of(indexed_,
                               [&](const Column* each) { return each->is_same(before, after); });
  }

  [[nodiscard]] std::uint16_t layout() const { return layout_; }

  // Appends a non-key record of an earlier layout, in this one. That may take it past the limit on
  // a row's size, so check_size() must come before it is written back.
  void upgrade(std::uint16_t layout, const char* rest_record, ByteBuffer& out) const;
  [[nodiscard]] std::string_view check_size(std::string_view rest_record) const;

  // Whether a key is a single cell, which fits where a pointer to a longer key would go.
  [[nodiscard]] bool narrow_key() const { return narrow_key_; }

  // Whether `parts` is a valid key that is its own encoding: the way past encode_key().
  [[nodiscard]] bool is_integer_key(Values parts) const {
    return integer_key_ && parts.size() == 1 && parts[0].kind() == Kind::int64;
  }

  // A guess at the size of the non-key record, good for rows whose strings are short.
  [[nodiscard]] std::size_t short_row_bytes() const;

  // `value` as `column` would hold it. Null stands for the default, if the column is not optional.
  [[nodiscard]] Value admit(const Column& column, const Value& value) const;

  // Appends the key record for `parts`, one for each key column.
  void encode_key(Values parts, ByteBuffer& out) const;

  // Append the two records of `row`, which has one value for each column.
  void encode_key_of(Values row, ByteBuffer& out) const;
  void encode_rest_of(Values row, ByteBuffer& out) const;

  // Whether bytes from a file can be read as such a record.
  [[nodiscard]] bool is_key_record(std::string_view bytes) const {
    return bytes.size() <= (narrow_key_ ? cell_bytes : max_key_bytes) && key_.fits(bytes);
  }
  [[nodiscard]] bool is_rest_record(std::string_view bytes) const { return rest_.fits(bytes); }

  // For messages: "accounts(7)".
  [[nodiscard]] std::string describe_key(const char* key_record) const;

 private:
  struct Record {
    std::vector<const Column*> columns;
    std::size_t fixed_bytes = 0;  // Cells and null bits.

    [[nodiscard]] bool fits(std::string_view bytes) const;
  };

  Record lay_out(const std::vector<std::size_t>& positions);
  void add_indexes(const TableDefinition& definition);
  void check_width(Values row) const;
  template <class ValueOf>
  void encode(const Record& record, std::size_t max_bytes, ValueOf value_of, ByteBuffer& out) const;

  TableId id_;
  std::uint16_t layout_ = 0;
  bool narrow_key_ = false;
  bool integer_key_ = false;
  std::string name_;
  std::vector<Column> columns_;
  Record key_;
  Record rest_;
  std::vector<Index> indexes_;
  std::vector<const Column*> indexed_;                 // Outside the key.
  std::vector<std::shared_ptr<const Table>> earlier_;  // By layout.
};

}  // namespace bohm::engine
