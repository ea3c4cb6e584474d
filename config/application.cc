#include "config/application.h"

#include <algorithm>
#include <cctype>

#include "config/limits.h"
#include "config/setting.h"
#include "config/text_file.h"
#include "engine/base/limits.h"
#include "engine/base/text.h"
#include "engine/lua/module.h"

namespace bohm::config {
namespace {

using engine::Type;
using engine::Value;

Type read_type(const Setting& setting) {
  return *engine::parse_type(setting.one_of({"bool", "int64", "float64", "string", "bytes"}));
}

// The column's type decides how the text is read, so an int64 never passes through a double.
// The result points into the file, or into `storage`.
Value read_default(const Setting& setting, Type type, std::string& storage) {
  if (type == Type::boolean) return setting.boolean();
  if (type == Type::int64) return setting.integer();
  if (type == Type::float64) return setting.number();
  if (type == Type::string) return setting.text();

  std::optional<std::string> bytes = engine::decode_base64(setting.text());
  if (!bytes) setting.fail("expected bytes in base64, found " + engine::quote(setting.text()));
  storage = *std::move(bytes);
  return Value::bytes(storage);
}

engine::ColumnDefinition read_column(const Setting& setting, std::string& storage) {
  if (!engine::is_name(setting.key())) setting.fail(engine::name_rule);
  if (!setting.is_map()) return {.name = setting.key(), .type = read_type(setting)};

  setting.allow_keys({"type", "default", "optional"});
  engine::ColumnDefinition column{.name = setting.key(),
                                  .type = read_type(setting.require("type"))};
  if (const auto optional = setting.find("optional")) column.optional = optional->boolean();
  if (const auto initial = setting.find("default")) {
    column.default_value = read_default(*initial, column.type, storage);
    try {
      const engine::Column checked(column);  // The table would check it too, but knows no line.
    } catch (const engine::DefinitionError& error) {
      initial->fail(error.what());
    }
  }
  return column;
}

void add_table(const Setting& setting, engine::Catalog& catalog) {
  if (!engine::is_name(setting.key())) setting.fail(engine::name_rule);
  setting.allow_keys({"columns", "key"}, /*reserved=*/{"indexes", "ordered"});
  engine::TableDefinition table{.name = setting.key()};

  const std::vector<Setting> columns = setting.require("columns").entries(engine::max_columns);
  std::vector<std::string> default_bytes(columns.size());
  for (std::size_t at = 0; at < columns.size(); ++at) {
    table.columns.push_back(read_column(columns[at], default_bytes[at]));
  }

  const Setting key = setting.require("key");
  for (const Setting& part : key.items(engine::max_key_columns)) table.key.push_back(part.text());
  try {
    catalog.add(table);
  } catch (const engine::DefinitionError& error) {
    key.fail(error.what());  // All but the key has been checked.
  }
}

// In either case, as Windows has it.
bool has_extension(std::string name, std::string_view extension) {
  for (char& c : name) c = static_cast<char>(std::tolower(static_cast<unsigned char>(c)));
  return name.ends_with(extension);
}

std::vector<engine::LuaSource> read_sources(const Setting& setting) {
  std::vector<engine::LuaSource> sources;
  for (const Setting& item : setting.items(max_procedure_files)) {
    const std::string& name = item.text();
    if (has_extension(name, ".so")) item.fail("this version of bohm does not load native plugins");
    const std::filesystem::path file = item.readable_file();
    if (!has_extension(name, ".lua")) item.fail(engine::quote(name) + " does not end in .lua");
    if (std::ranges::count(sources, name, &engine::LuaSource::name) != 0) {
      item.fail(engine::quote(name) + " is listed twice");
    }
    sources.push_back({.name = name, .text = read_text(file)});
  }
  return sources;
}

}  // namespace

engine::Application read_application(const std::filesystem::path& file) {
  engine::Application application;
  if (file.empty()) return application;

  const YamlFile yaml(file);
  const Setting root(yaml);
  root.allow_keys({"tables", "procedures"});
  if (const auto tables = root.find("tables")) {
    for (const Setting& table : tables->entries(engine::max_tables)) {
      add_table(table, application.catalog);
    }
  }
  if (const auto procedures = root.find("procedures")) {
    std::vector<engine::LuaSource> sources = read_sources(*procedures);
    if (!sources.empty()) application.modules.push_back(engine::lua_module(std::move(sources)));
  }
  return application;
}

}  // namespace bohm::config
