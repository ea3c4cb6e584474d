// The tables of an application.
#pragma once

#include <memory>
#include <span>
#include <string_view>
#include <vector>

#include "engine/catalog/table.h"

namespace bohm::engine {

// The engine's own table (store/once.h). Every catalog has it, though not among its tables().
inline constexpr TableId id_table{0};

// Copies share their tables, so a `const Table&` lasts as long as any of them.
class Catalog {
 public:
  Catalog();

  // With `earlier`, the table takes over that one's id and rows. Throws DefinitionError.
  const Table& add(const TableDefinition& definition,
                   const std::shared_ptr<const Table>& earlier = nullptr);

  // As it was stored: with its id, and the rows that `earlier` has under that.
  void restore(TableId id, const TableDefinition& definition, const Catalog& earlier);
  void reserve_ids(std::size_t count);

  // A catalog with no table, which gives a new one an id that none of these has had.
  [[nodiscard]] Catalog emptied() const;

  [[nodiscard]] std::shared_ptr<const Table> find(std::string_view name) const;  // Or null.

  // Throws CallError if there is none.
  [[nodiscard]] const Table& table(std::string_view name) const;

  [[nodiscard]] const Table& table(TableId id) const { return *by_id_[number(id)]; }
  [[nodiscard]] bool has(TableId id) const {
    return number(id) < by_id_.size() && by_id_[number(id)] != nullptr;
  }
  [[nodiscard]] std::size_t id_count() const { return by_id_.size(); }
  [[nodiscard]] std::span<const std::shared_ptr<const Table>> tables() const { return tables_; }

 private:
  std::vector<std::shared_ptr<const Table>> tables_;
  std::vector<const Table*> by_id_;  // Null for a table that was dropped.
};

}  // namespace bohm::engine
