#include "config/application.h"

#include <fmt/core.h>

#include <cctype>
#include <map>
#include <set>

#include "config/allowed_plugin.h"
#include "config/limits.h"
#include "config/setting.h"
#include "config/text_file.h"
#include "engine/base/limits.h"
#include "engine/base/text.h"
#include "engine/lua/module.h"
#include "engine/plugin/module.h"
#include "engine/procedure/procedure_set.h"

namespace bohm::config {
namespace {

namespace fs = std::filesystem;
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

// The columns of a key or an index.
std::vector<std::string> read_names(const Setting& list) {
  std::vector<std::string> names;
  for (const Setting& item : list.items(engine::max_key_columns)) names.push_back(item.text());
  return names;
}

// Checked against `table` here, where the line is known.
engine::IndexDefinition read_index(const Setting& setting, const engine::Table& table) {
  if (!engine::is_name(setting.key())) setting.fail(engine::name_rule);
  if (!setting.is_map()) setting.fail("expected a map such as {columns: [email]}");
  setting.allow_keys({"columns", "unique"});
  engine::IndexDefinition index{.name = setting.key()};
  if (const auto unique = setting.find("unique")) index.unique = unique->boolean();

  const Setting columns = setting.require("columns");
  index.columns = read_names(columns);
  try {
    const engine::Index checked(table, 0, index);
  } catch (const engine::DefinitionError& error) {
    columns.fail(error.what());
  }
  return index;
}

void add_table(const Setting& setting, engine::Catalog& catalog) {
  if (!engine::is_name(setting.key())) setting.fail(engine::name_rule);
  setting.allow_keys({"columns", "key", "ordered", "indexes"});
  engine::TableDefinition table{.name = setting.key()};

  const std::vector<Setting> columns = setting.require("columns").entries(engine::max_columns);
  std::vector<std::string> default_bytes(columns.size());
  for (std::size_t at = 0; at < columns.size(); ++at) {
    table.columns.push_back(read_column(columns[at], default_bytes[at]));
  }

  const Setting key = setting.require("key");
  table.key = read_names(key);
  if (const auto ordered = setting.find("ordered")) table.ordered = ordered->boolean();
  try {
    if (const auto indexes = setting.find("indexes")) {
      const engine::Table unindexed({}, table);
      for (const Setting& index : indexes->entries(engine::max_indexes)) {
        table.indexes.push_back(read_index(index, unindexed));
      }
    }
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

// Where the files under `procedures` come from. Each function takes one item of that list.
struct Sources {
  std::function<std::string(const Setting&)> lua_text;
  std::function<fs::path(const Setting&)> plugin_path;  // Without it, plugins are left out.
};

std::string lua_from_disk(const Setting& item) { return read_text(item.readable_file()); }

// `room_bytes` is what the plugins before it have left of their limit.
void add_plugin(const Setting& item, const fs::path& file, std::size_t& room_bytes,
                engine::Application& application) {
  std::string bytes = read_bytes(file, room_bytes);
  if (bytes.size() > room_bytes) {
    item.fail(fmt::format("with {}, the plugins are over the limit of {} MiB",
                          engine::quote(item.text()), max_plugin_bytes >> 20U));
  }
  room_bytes -= bytes.size();
  try {
    application.file_modules.push_back(engine::plugin_module(item.text(), bytes));
  } catch (const engine::DefinitionError& error) {
    item.fail(printable(error.what()));
  }
  application.files.push_back(
      {.name = item.text(), .content = std::move(bytes), .is_plugin = true});
}

void add_procedures(const Setting& setting, const Sources& sources,
                    engine::Application& application) {
  std::vector<engine::LuaSource> lua;
  std::set<std::string_view> listed;
  std::size_t plugin_room_bytes = max_plugin_bytes;
  for (const Setting& item : setting.items(max_procedure_files)) {
    const std::string& name = item.file_name();
    if (!listed.insert(name).second) item.fail(engine::quote(name) + " is listed twice");
    if (has_extension(name, ".lua")) {
      lua.push_back({.name = name, .text = sources.lua_text(item)});
      application.files.push_back({.name = name, .content = lua.back().text});
    } else if (!has_extension(name, ".so")) {
      item.fail(engine::quote(name) + " does not end in .lua or .so");
    } else if (sources.plugin_path) {
      add_plugin(item, sources.plugin_path(item), plugin_room_bytes, application);
    }
  }
  if (!lua.empty()) application.file_modules.push_back(engine::lua_module(std::move(lua)));
}

engine::Application make_application(const YamlFile& yaml, const Sources& sources) {
  engine::Application application;
  const Setting root(yaml);
  root.allow_keys({"tables", "procedures"});
  if (const auto tables = root.find("tables")) {
    for (const Setting& table : tables->entries(engine::max_tables)) {
      add_table(table, application.catalog);
    }
  }
  if (const auto procedures = root.find("procedures")) {
    add_procedures(*procedures, sources, application);
  }
  return application;
}

}  // namespace

engine::Application read_application(const fs::path& file) {
  if (file.empty()) return {};
  return make_application(YamlFile(file),
                          {.lua_text = lua_from_disk, .plugin_path = &Setting::readable_file});
}

std::vector<SentFile> gather_application(const fs::path& file) {
  std::vector<SentFile> files{{.name = printable(file.native()), .text = read_text(file)}};
  const engine::Application application =
      make_application(YamlFile(file, files.front().text), {.lua_text = lua_from_disk});
  try {
    const engine::ProcedureSet compiled(application);
  } catch (const engine::DefinitionError& error) {
    throw FileError(error.what());
  }
  for (const auto& lua : application.files) files.push_back({lua.name, lua.content});
  return files;
}

engine::Application parse_application(const std::vector<SentFile>& files,
                                      const fs::path& started_with) {
  if (files.empty()) throw FileError("no application file was sent");
  const fs::path name = engine::clip(files.front().name, max_file_name_bytes);
  if (files.size() > 1 + max_procedure_files) {
    fail_at(name, 0, fmt::format("more than {} files were sent with it", max_procedure_files));
  }
  std::map<std::string_view, std::string_view> unused;
  for (const SentFile& file : std::span(files).subspan(1)) {
    if (!unused.emplace(file.name, file.text).second) {
      fail_at(name, 0, engine::quote(file.name) + " was sent twice");
    }
  }

  const auto sent_lua = [&](const Setting& item) {
    const auto sent = unused.extract(item.text());
    if (!sent) item.fail(engine::quote(item.text()) + " was not sent");
    return decode_text(item.text(), sent.mapped());
  };
  const auto own_plugin = [&](const Setting& item) { return allowed_plugin(item, started_with); };
  engine::Application application =
      make_application(YamlFile(name, decode_text(name, files.front().text)),
                       {.lua_text = sent_lua, .plugin_path = own_plugin});
  if (!unused.empty()) {
    fail_at(name, 0,
            engine::quote(unused.begin()->first) + " was sent, but is no Lua file in 'procedures'");
  }
  return application;
}

}  // namespace bohm::config
