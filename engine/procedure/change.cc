#include "engine/procedure/change.h"

#include <fmt/core.h>

#include <algorithm>

#include "engine/procedure/builtins.h"

namespace bohm::engine {
namespace {

void lose(Change& change, const std::string& step) {
  change.steps.push_back(step);
  change.losses.push_back(step);
}

bool have_same_key(const Table& a, const Table& b) {
  return std::ranges::equal(a.key(), b.key(), [](const Column* one, const Column* other) {
    return one->name() == other->name() && one->type() == other->type();
  });
}

void compare_column(const Table& old, const Column& column, Change& change) {
  const std::string what = fmt::format("column {}.{}", old.name(), column.name());
  const Column* const before = old.find_column(column.name());
  if (before != nullptr && column.can_hold(*before)) {
    if (before->optional() != column.optional()) {
      change.steps.push_back(fmt::format("make {} optional", what));
    } else if (before->default_value() != column.default_value()) {
      change.steps.push_back(fmt::format("change the default of {}", what));
    }
    return;
  }

  const std::string how =
      before == nullptr ? "is new"
      : before->type() == column.type()
          ? "stops being optional"
          : fmt::format("changes from {} to {}", name(before->type()), name(column.type()));
  if (!column.optional() && column.default_value().is_null()) {
    throw DefinitionError(
        fmt::format("{} {}, so it needs a default or `optional: true`, for the rows that are there",
                    what, how));
  }
  if (before == nullptr) {
    change.steps.push_back("add " + what);
  } else {
    lose(change, fmt::format("drop the values of {}, which {}", what, how));
  }
}

void compare_columns(const Table& old, const Table& table, Change& change) {
  const std::size_t steps = change.steps.size();
  for (const Column& column : table.columns()) compare_column(old, column, change);
  for (const Column& column : old.columns()) {
    if (table.find_column(column.name()) != nullptr) continue;
    lose(change, fmt::format("drop column {}.{}", old.name(), column.name()));
  }
  if (change.steps.size() == steps &&
      !std::ranges::equal(old.columns(), table.columns(), {}, &Column::name, &Column::name)) {
    change.steps.push_back("reorder the columns of " + old.name());
  }
}

void compare_indexes(const Table& old, const Table& table, Change& change) {
  const auto namesake = [](const Table& of, const Index& index) -> const Index* {
    for (const Index& each : of.indexes()) {
      if (each.definition().name == index.definition().name) return &each;
    }
    return nullptr;
  };
  const auto step = [&](std::string_view verb, const Index& index) {
    change.steps.push_back(
        index.is_primary()
            ? fmt::format("make table {} {}", old.name(),
                          verb == "add" ? "ordered" : "a hash table")
            : fmt::format("{} index {}.{}", verb, old.name(), index.definition().name));
  };
  for (const Index& index : table.indexes()) {
    const Index* const before = namesake(old, index);
    if (before == nullptr) step("add", index);
    if (before != nullptr && before->definition() != index.definition()) step("replace", index);
  }
  for (const Index& index : old.indexes()) {
    if (namesake(table, index) == nullptr) step("remove", index);
  }
}

Catalog plan_tables(const Catalog& current, const Catalog& wanted, Change& change) {
  Catalog next = current.emptied();
  for (const auto& table : wanted.tables()) {
    const std::shared_ptr<const Table> old = current.find(table->name());
    if (old && have_same_key(*old, *table)) {
      compare_columns(*old, *table, change);
      compare_indexes(*old, *table, change);
      next.add(table->definition(), old);
      continue;
    }
    if (old) lose(change, fmt::format("drop the rows of table {}, whose key changes", old->name()));
    if (!old) change.steps.push_back("add table " + table->name());
    next.add(table->definition());
  }
  for (const auto& old : current.tables()) {
    if (!wanted.find(old->name())) lose(change, "drop table " + old->name());
  }
  return next;
}

std::vector<std::string> procedure_names(const Application& application) {
  const ProcedureSet procedures(application);
  std::vector<std::string> names;
  for (const auto& definition : procedures.definitions().subspan(builtin_count)) {
    names.push_back(definition.signature.name);
  }
  return names;
}

// The files of an application share their helpers, so a change to any may change any procedure.
void compare_procedures(const Application& current, const Application& next, Change& change) {
  const std::vector<std::string> before = procedure_names(current);
  const std::vector<std::string> own = procedure_names({next.catalog, next.modules});
  const std::vector<std::string> after = procedure_names(next);
  for (const std::string& each : after) {
    if (std::ranges::count(before, each) == 0) {
      change.steps.push_back("add procedure " + each);
    } else if (current.files != next.files && std::ranges::count(own, each) == 0) {
      change.steps.push_back("replace procedure " + each);
    }
  }
  for (const std::string& each : before) {
    if (std::ranges::count(after, each) == 0) change.steps.push_back("remove procedure " + each);
  }
}

}  // namespace

Change plan_change(const Application& current, const Application& wanted) {
  Change change;
  Application next = wanted;
  next.catalog = plan_tables(current.catalog, wanted.catalog, change);
  if (next.modules.empty()) next.modules = current.modules;
  next.generation = current.generation + 1;
  try {
    compare_procedures(current, next, change);
  } catch (const CallError& error) {  // A native procedure has asked for a table that is gone.
    throw DefinitionError(error.what());
  }
  change.next = std::make_shared<const Application>(std::move(next));
  return change;
}

}  // namespace bohm::engine
