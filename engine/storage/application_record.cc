#include "engine/storage/application_record.h"

#include <algorithm>

#include "engine/base/outcome.h"
#include "engine/catalog/table_message.h"
#include "engine/lua/module.h"
#include "engine/plugin/module.h"
#include "engine/procedure/procedure_set.h"
#include "schema/disk.capnp.h"

namespace bohm::engine {
namespace {

using Stored = schema::disk::Application;

unsigned length_of(const auto& items) { return static_cast<unsigned>(items.size()); }

std::vector<std::string> strings_of(capnp::List<capnp::Text>::Reader texts) {
  std::vector<std::string> strings;
  strings.reserve(texts.size());
  for (const capnp::Text::Reader text : texts) strings.emplace_back(text);
  return strings;
}

void write_table(Stored::Table::Builder to, const Table& table) {
  to.setNumber(number(table.id()));
  to.setName(table.name());
  const Column* column = table.columns().data();
  for (auto stored : to.initColumns(length_of(table.columns()))) {
    ByteBuffer packed;
    ValueWriter(packed).add(column->default_value());
    stored.setName(column->name());
    stored.setType(number(column->type()));
    stored.setOptional(column++->optional());
    stored.setDefault(data_of(packed.view()));
  }
  set_key_and_indexes(to, table);
}

TableDefinition read_table(Stored::Table::Reader stored) {
  TableDefinition table{stored.getName()};
  for (const auto column : stored.getColumns()) {
    const std::string_view packed = view_of(column.getDefault());
    if (column.getType() > number(Type::bytes) || packed.empty() || !is_packed(packed)) {
      throw DefinitionError("a column is malformed");
    }
    table.columns.push_back({column.getName(), static_cast<Type>(column.getType()),
                             column.getOptional(), *PackedValues(packed).begin()});
  }
  table.key = strings_of(stored.getKey());
  table.ordered = stored.getOrdered();
  for (const auto index : stored.getIndexes()) {
    table.indexes.push_back({index.getName(), strings_of(index.getColumns()), index.getUnique()});
  }
  return table;
}

void read_files(Stored::Reader stored, Application& application) {
  std::vector<LuaSource> lua;
  for (const auto each : stored.getFiles()) {
    const ProcedureFile& file = application.files.emplace_back(
        ProcedureFile{each.getName(), std::string(view_of(each.getContent())), each.getIsPlugin()});
    if (file.is_plugin) {
      application.file_modules.push_back(plugin_module(file.name, file.content));
    } else {
      lua.push_back({file.name, file.content});
    }
  }
  if (!lua.empty()) application.file_modules.push_back(lua_module(std::move(lua)));
}

bool belonged_to(const Module& module, const Catalog& catalog,
                 const std::vector<std::string>& procedures) {
  try {
    return std::ranges::any_of(module(catalog), [&](const ProcedureDefinition& definition) {
      return std::ranges::count(procedures, definition.signature.name) != 0;
    });
  } catch (const std::runtime_error&) {
    return false;  // It needs a table that came later.
  }
}

}  // namespace

std::vector<std::string> names_of_procedures(const Application& application) {
  const ProcedureSet procedures(application);
  std::vector<std::string> names;
  for (const auto& each : procedures.definitions()) names.push_back(each.signature.name);
  return names;
}

void write_application(capnp::MessageBuilder& message, const Application& application) {
  auto stored = message.initRoot<Stored>();
  stored.setGeneration(application.generation);
  const auto* table = application.catalog.tables().data();
  for (auto to : stored.initTables(length_of(application.catalog.tables()))) {
    write_table(to, **table++);
  }
  stored.setTableNumbers(static_cast<std::uint32_t>(application.catalog.id_count()));
  const ProcedureFile* file = application.files.data();
  for (auto to : stored.initFiles(length_of(application.files))) {
    to.setName(file->name);
    to.setContent(data_of(file->content));
    to.setIsPlugin(file++->is_plugin);
  }
  const std::vector<std::string> names = names_of_procedures(application);
  auto procedures = stored.initProcedures(length_of(names));
  for (unsigned at = 0; at < procedures.size(); ++at) procedures.set(at, names[at]);
}

void add_application(FileEncoder& out, const Application& application) {
  capnp::MallocMessageBuilder message;
  write_application(message, application);
  out.add(RecordKind::application, message);
}

StoredApplication read_application_record(std::string_view record,
                                          const std::shared_ptr<const Application>& earlier,
                                          const std::vector<Module>& modules) {
  RecordMessage message(record);
  const Stored::Reader stored = message.root<Stored>();
  if (earlier && stored.getGeneration() == earlier->generation) {
    return {earlier, strings_of(stored.getProcedures())};
  }
  if (earlier && stored.getGeneration() != earlier->generation + 1) {
    throw DefinitionError("it does not follow from the one before");
  }
  const Catalog before = earlier ? earlier->catalog : Catalog();
  Application application{.catalog = before.emptied(), .generation = stored.getGeneration()};
  application.catalog.reserve_ids(stored.getTableNumbers());
  for (const auto table : stored.getTables()) {
    application.catalog.restore(TableId{table.getNumber()}, read_table(table), before);
  }
  read_files(stored, application);

  std::vector<std::string> procedures = strings_of(stored.getProcedures());
  if (!modules.empty()) {
    std::vector<std::string> own = procedures;
    for (const std::string& name : names_of_procedures(application)) std::erase(own, name);
    for (const Module& module : modules) {
      if (belonged_to(module, application.catalog, own)) application.modules.push_back(module);
    }
  }
  return {std::make_shared<const Application>(std::move(application)), std::move(procedures)};
}

}  // namespace bohm::engine
