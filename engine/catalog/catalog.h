// The tables of an application.
#pragma once

#include <memory>
#include <span>
#include <string_view>
#include <vector>

#include "engine/catalog/table.h"

namespace bohm::engine {

// Copies share their tables, so a `const Table&` lasts as long as any of them.
class Catalog {
 public:
  // Throws DefinitionError.
  const Table& add(const TableDefinition& definition);

  // Throws CallError if there is none.
  [[nodiscard]] const Table& table(std::string_view name) const;

  [[nodiscard]] const Table& table(TableId id) const { return *tables_[number(id)]; }
  [[nodiscard]] std::span<const std::shared_ptr<const Table>> tables() const { return tables_; }

 private:
  std::vector<std::shared_ptr<const Table>> tables_;  // By id.
};

}  // namespace bohm::engine
