// Rows that a run holds outside the store: writes that have no placeholder to go to, and copies of
// stored rows in their table's present layout.
#pragma once

#include <array>
#include <memory_resource>
#include <vector>

#include "engine/catalog/row.h"
#include "engine/execution/view.h"
#include "engine/store/key_finder.h"
#include "engine/store/version.h"

namespace bohm::engine {

// All that it hands out lasts until clear(), but for a Write, which lasts until the next is made.
class Draft {
 public:
  struct Write {
    Key key;
    const char* key_record;
    std::span<char> rest;
    bool present = false;

    [[nodiscard]] MutableRow row() const {
      return present ? MutableRow(key_record, rest.data()) : MutableRow();
    }
    [[nodiscard]] std::string_view bytes() const { return {rest.data(), rest.size()}; }
  };

  [[nodiscard]] const Write* find(const Key& key);
  [[nodiscard]] std::span<const Write> writes() const { return writes_; }

  // As View's.
  [[nodiscard]] std::optional<Row> written(const Key& key) {
    const Write* const write = find(key);
    return write != nullptr ? std::optional<Row>(write->row()) : std::nullopt;
  }
  void list_writes(const Catalog& catalog, std::vector<View::Write>& to) const;

  const Write& put(const Key& key, std::string_view rest);
  void erase(const Key& key) { write_of(key).present = false; }

  // The columns outside the key of a version that is present.
  [[nodiscard]] std::string_view rest_of(const Table& table, const Version& version) {
    return version.layout() == table.layout() ? version.row() : upgrade(table, version);
  }

  [[nodiscard]] std::span<char> keep(std::string_view bytes);
  [[nodiscard]] std::size_t kept_bytes() const { return kept_bytes_; }

  void clear() {
    if (kept_bytes_ != 0) release();
  }

 private:
  Write& write_of(const Key& key);
  [[nodiscard]] std::string_view upgrade(const Table& table, const Version& version);
  void release();

  std::vector<Write> writes_;
  KeyFinder finder_;
  ByteBuffer upgraded_;
  std::size_t kept_bytes_ = 0;
  std::array<std::uint64_t, 512> first_block_;
  std::pmr::monotonic_buffer_resource memory_{first_block_.data(), sizeof first_block_};
};

}  // namespace bohm::engine
