#include "engine/catalog/catalog.h"

#include <fmt/core.h>

#include <algorithm>

#include "engine/base/limits.h"
#include "engine/base/outcome.h"
#include "engine/base/text.h"

namespace bohm::engine {

Catalog::Catalog() {
  static const Table ids(id_table, {"ids", {{"id", Type::bytes}}, {"id"}});
  by_id_.push_back(&ids);
}

const Table& Catalog::add(const TableDefinition& definition,
                          const std::shared_ptr<const Table>& earlier) {
  if (!earlier && by_id_.size() > max_tables) {
    throw DefinitionError(
        fmt::format("there are more than {} tables, with any that were dropped", max_tables));
  }
  if (find(definition.name)) {
    throw DefinitionError(fmt::format("there are two tables named '{}'", definition.name));
  }
  const Table& table = *tables_.emplace_back(
      earlier ? std::make_shared<const Table>(earlier, definition)
              : std::make_shared<const Table>(static_cast<TableId>(by_id_.size()), definition));
  if (!earlier) by_id_.emplace_back();
  by_id_[number(table.id())] = &table;
  return table;
}

void Catalog::restore(TableId id, const TableDefinition& definition, const Catalog& earlier) {
  if (number(id) >= by_id_.size() || has(id)) {
    throw DefinitionError(fmt::format("table '{}' has a wrong number", definition.name));
  }
  const auto old = std::ranges::find(earlier.tables_, id, &Table::id);
  tables_.push_back(old != earlier.tables_.end() ? std::make_shared<const Table>(*old, definition)
                                                 : std::make_shared<const Table>(id, definition));
  by_id_[number(id)] = tables_.back().get();
}

void Catalog::reserve_ids(std::size_t count) {
  if (count > 1 + max_tables) throw DefinitionError("there are too many tables");
  by_id_.resize(std::max(by_id_.size(), count));
}

Catalog Catalog::emptied() const {
  Catalog empty;
  empty.by_id_.resize(by_id_.size());
  return empty;
}

std::shared_ptr<const Table> Catalog::find(std::string_view name) const {
  const auto found = std::ranges::find(tables_, name, &Table::name);
  return found == tables_.end() ? nullptr : *found;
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
