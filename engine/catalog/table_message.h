// Writes how a table's rows are found into a message. The wire and the disk both have these fields.
#pragma once

#include "engine/catalog/table.h"

namespace bohm::engine {

template <class TableBuilder>
void set_key_and_indexes(TableBuilder to, const Table& table) {
  const auto length = [](const auto& items) { return static_cast<unsigned>(items.size()); };
  const auto set_names = [](auto list, const std::vector<std::string>& names) {
    for (unsigned at = 0; at < list.size(); ++at) list.set(at, names[at]);
  };
  const TableDefinition definition = table.definition();
  set_names(to.initKey(length(definition.key)), definition.key);
  to.setOrdered(definition.ordered);
  const IndexDefinition* index = definition.indexes.data();
  for (auto each : to.initIndexes(length(definition.indexes))) {
    each.setName(index->name);
    set_names(each.initColumns(length(index->columns)), index->columns);
    each.setUnique(index++->unique);
  }
}

}  // namespace bohm::engine
