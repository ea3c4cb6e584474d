// `bohm describe`: the tables and procedures of a running server.
#include "cli/describe.h"

#include <fmt/format.h>

#include "cli/commands.h"
#include "cli/output.h"

namespace bohm::cli {
namespace {

using client::Application;

std::string_view type_name(const Application::Parameter& param) {
  return param.type ? name(*param.type) : "any";
}

std::string column_text(const Application::Column& column) {
  std::string text = fmt::format("{} {}", column.name, name(column.type));
  if (column.optional) text += " optional";
  if (!column.default_value.is_null()) append_json(text += " = ", column.default_value);
  return text;
}

std::string table_text(const Application::Table& table) {
  return fmt::format("{}({}) key ({}){}", table.name, join(table.columns, column_text),
                     fmt::join(table.key, ", "), table.ordered ? " ordered" : "");
}

std::string index_text(const Application::Table& table, const Application::Index& index) {
  return fmt::format("{} on {}({}){}", index.name, table.name, fmt::join(index.columns, ", "),
                     index.unique ? " unique" : "");
}

std::string procedure_text(const Application::Procedure& procedure) {
  const std::string params = join(procedure.params, [](const Application::Parameter& param) {
    return fmt::format("{} {}", param.name, type_name(param));
  });
  std::string text =
      fmt::format("{}({}{})", procedure.name, params, procedure.variadic ? "..." : "");
  if (procedure.read_only) return text + " read-only";
  return procedure.declares_keys ? text : text + " keys by trial run";
}

client::Map table_json(const Application::Table& table) {
  client::List columns;
  for (const Application::Column& column : table.columns) {
    columns.emplace_back(client::Map{{"name", column.name},
                                     {"type", name(column.type)},
                                     {"optional", column.optional},
                                     {"default", column.default_value}});
  }
  client::List indexes;
  for (const Application::Index& index : table.indexes) {
    indexes.emplace_back(
        client::Map{{"name", index.name},
                    {"columns", client::List(index.columns.begin(), index.columns.end())},
                    {"unique", index.unique}});
  }
  return {{"name", table.name},
          {"columns", columns},
          {"key", client::List(table.key.begin(), table.key.end())},
          {"ordered", table.ordered},
          {"indexes", indexes}};
}

client::Map procedure_json(const Application::Procedure& procedure) {
  client::List params;
  for (const Application::Parameter& param : procedure.params) {
    params.emplace_back(client::Map{{"name", param.name}, {"type", type_name(param)}});
  }
  return {{"name", procedure.name},
          {"params", params},
          {"variadic", procedure.variadic},
          {"read_only", procedure.read_only},
          {"declares_keys", procedure.declares_keys}};
}

std::string application_json(const Application& application) {
  client::List tables;
  client::List procedures;
  for (const auto& table : application.tables) tables.emplace_back(table_json(table));
  for (const auto& each : application.procedures) procedures.emplace_back(procedure_json(each));
  std::string text;
  append_json(text, client::Map{{"tables", tables}, {"procedures", procedures}});
  return text + '\n';
}

}  // namespace

std::string list_application(const Application& application) {
  std::string text;
  const auto add = [&](std::string_view label, std::string_view described) {
    text += fmt::format("{:<11}{}\n", label, escape_controls(described));
  };
  for (const auto& table : application.tables) {
    add("table", table_text(table));
    for (const auto& index : table.indexes) add("index", index_text(table, index));
  }
  for (const auto& procedure : application.procedures) add("procedure", procedure_text(procedure));
  return text;
}

int describe(const Destination& to, bool json) {
  const Application application = to.connect().describe();
  print(json ? application_json(application) : list_application(application));
  return all_done;
}

}  // namespace bohm::cli
