#include <fmt/core.h>

#include <string>
#include <string_view>

#include "cli/local.h"
#include "config/application.h"
#include "config/topology.h"
#include "engine/procedure/procedure_set.h"

namespace bohm::cli {
namespace {

// What `describe` says of each item, with commas between.
template <class Items, class Describe>
std::string join(const Items& items, Describe describe) {
  std::string text;
  for (const auto& item : items) text.append(text.empty() ? "" : ", ").append(describe(item));
  return text;
}

std::string describe_stage(const config::Stage& stage) {
  const std::span used = std::span(stage.cores).first(std::min(stage.threads, stage.cores.size()));
  return fmt::format("{} thread{} on core{} {}", stage.threads, stage.threads == 1 ? "" : "s",
                     used.size() == 1 ? "" : "s",
                     join(used, [](unsigned core) { return std::to_string(core); }));
}

std::string describe_column(const engine::Column& column) {
  std::string text = fmt::format("{} {}", column.name(), name(column.type()));
  if (column.optional()) text += " optional";
  if (!column.default_value().is_null()) text += " = " + to_string(column.default_value());
  return text;
}

std::string describe_table(const engine::Table& table) {
  return fmt::format(
      "{}({}) key ({})", table.name(), join(table.columns(), describe_column),
      join(table.key(), [](const engine::Column* column) { return column->name(); }));
}

std::string describe_signature(const engine::Signature& signature) {
  const std::string params = join(signature.params, [](const engine::Parameter& param) {
    return fmt::format("{} {}", param.name, name(param.type));
  });
  return fmt::format("{}({}{})", signature.name, params, signature.variadic ? "..." : "");
}

void show(std::string_view label, std::string_view text) { fmt::print("{:<11}{}\n", label, text); }

}  // namespace

int check(const std::string& topology_file) {
  const config::Topology topology = config::read_topology(topology_file);
  const engine::ProcedureSet procedures(config::read_application(topology.application));

  show("listen", topology.listen.to_string());
  show("sequencer", describe_stage(topology.stages.sequencer));
  show("cc", describe_stage(topology.stages.cc));
  show("execution", describe_stage(topology.stages.execution));
  show("balance", topology.stages.balance == config::Balance::manual ? "manual" : "auto");
  show("batch", fmt::format("at most {} transactions", topology.max_batch_transactions));
  for (const auto& table : procedures.catalog().tables()) show("table", describe_table(*table));
  for (const engine::ProcedureDefinition& definition : procedures.definitions()) {
    show("procedure", describe_signature(definition.signature));
  }
  fmt::print("ok\n");
  return 0;
}

}  // namespace bohm::cli
