// An order of a table's rows: by its key if the table is ordered, or by a secondary index.
//
// A row's entry is its indexed columns and then the rest of its key, encoded so that entries
// compare as bytes. No entry is the beginning of another, and no value begins with `after_all`.
#pragma once

#include <span>
#include <string>
#include <vector>

#include "engine/base/ids.h"
#include "engine/value/value.h"

namespace bohm::engine {

class Column;
class Row;
class Table;

struct IndexDefinition {
  std::string name;
  std::vector<std::string> columns;
  bool unique = false;

  bool operator==(const IndexDefinition&) const = default;
};

inline constexpr std::string_view after_all = "\xFF";

// Immutable, and part of its table.
class Index {
 public:
  // With an empty definition, the order of the key. Throws DefinitionError.
  Index(const Table& table, std::size_t position, IndexDefinition definition);

  [[nodiscard]] const Table& table() const { return *table_; }
  [[nodiscard]] std::size_t position() const { return position_; }  // Among its table's.
  [[nodiscard]] const IndexDefinition& definition() const { return definition_; }
  [[nodiscard]] bool is_primary() const { return definition_.name.empty(); }
  [[nodiscard]] std::span<const Column* const> parts() const { return parts_; }  // Of an entry.
  [[nodiscard]] std::string describe() const;  // For messages: "index 'by_owner' of 'accounts'".

  // Whether every row has the same entry in both, of which this is the later.
  [[nodiscard]] bool continues(const Index& earlier) const;

  // Whether two rows of one key are known to have the same entry.
  [[nodiscard]] bool is_unchanged(const Row& before, const Row& after) const;

  // Each appends. Throws CallError for values that are too large, or a bound that does not fit.
  void encode(const Row& row, ByteBuffer& out) const;
  void encode_key(const char* key_record, ByteBuffer& out) const;  // In the order of the key.
  void encode_bound(std::string_view option, Values bound, ByteBuffer& out) const;

  // The beginning of `entry` that no other row may share. Empty if there is none: the index is not
  // unique, or one of the values is null.
  [[nodiscard]] std::string_view unique_part(std::string_view entry) const;

  // The parts of an entry. Strings go to `room`, which must be as large as the entry.
  void decode(std::string_view entry, std::span<Value> parts, char* room) const;
  [[nodiscard]] std::span<const std::size_t> key_parts() const { return key_parts_; }  // Of those.

  // For a message: the two rows of these entries have the same values.
  [[nodiscard]] std::string describe_clash(std::string_view one, std::string_view other) const;

 private:
  const Table* table_;
  std::size_t position_;
  IndexDefinition definition_;
  std::vector<const Column*> parts_;
  std::vector<std::size_t> key_parts_;
};

}  // namespace bohm::engine
