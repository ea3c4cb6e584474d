#include "engine/catalog/catalog.h"

#include <fmt/core.h>

#include <algorithm>

#include "engine/base/limits.h"
#include "engine/base/outcome.h"
#include "engine/base/text.h"

namespace bohm::engine {

const Table& Catalog::add(const TableDefinition& definition) {
  if (tables_.size() == max_tables) {
    throw DefinitionError(fmt::format("there are more than {} tables", max_tables));
  }
  if (std::ranges::count(tables_, definition.name, &Table::name) != 0) {
    throw DefinitionError(fmt::format("there are two tables named '{}'", definition.name));
  }
  const auto id = static_cast<TableId>(tables_.size());
  return *tables_.emplace_back(std::make_shared<const Table>(id, definition));
}

const Table& Catalog::table(std::string_view name) const {
  const auto found = std::ranges::find(tables_, name, &Table::name);
  if (found != tables_.end()) return **found;

  std::vector<std::string_view> known;
  for (const auto& table : tables_) known.emplace_back(table->name());
  throw CallError(Code::no_such_table,
                  fmt::format("there is no table {}{}", quote(name), suggest(name, known)));
}

}  // namespace bohm::engine
