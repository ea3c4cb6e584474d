#include <fmt/core.h>

#include <chrono>
#include <optional>
#include <string>
#include <string_view>

#include "cli/describe.h"
#include "cli/local.h"
#include "cli/output.h"
#include "config/application.h"
#include "config/topology.h"
#include "engine/procedure/procedure_set.h"

namespace bohm::cli {
namespace {

std::string describe_stage(const config::Stage& stage) {
  const std::span used = std::span(stage.cores).first(std::min(stage.threads, stage.cores.size()));
  return fmt::format("{} thread{} on core{} {}", stage.threads, stage.threads == 1 ? "" : "s",
                     used.size() == 1 ? "" : "s",
                     join(used, [](unsigned core) { return std::to_string(core); }));
}

// In the largest unit that leaves a whole number.
std::string describe_duration(std::chrono::microseconds duration) {
  using namespace std::chrono_literals;
  if (duration == config::Topology::forever) return "forever";
  if (duration == 0s) return "0s";
  using Unit = std::pair<const char*, std::chrono::microseconds>;
  for (const auto& [suffix, unit] : {Unit{"d", 24h}, {"h", 1h}, {"m", 1min}, {"s", 1s}}) {
    if (duration % unit == 0s) return fmt::format("{}{}", duration / unit, suffix);
  }
  return fmt::format("{}ms", duration / 1ms);
}

std::string describe_storage(const std::optional<config::Storage>& storage) {
  if (!storage) return "none: data is kept in memory only";
  return fmt::format("{}, with a checkpoint after {} of log",
                     escape_controls(storage->directory.native()),
                     format_size(storage->checkpoint_after_bytes));
}

// Nothing for `any`.
std::optional<client::Value::Kind> client_kind(engine::Type type) {
  using Kind = client::Value::Kind;
  if (type == engine::Type::boolean) return Kind::boolean;
  if (type == engine::Type::int64) return Kind::int64;
  if (type == engine::Type::float64) return Kind::float64;
  if (type == engine::Type::string) return Kind::string;
  if (type == engine::Type::bytes) return Kind::bytes;
  return std::nullopt;
}

client::Value default_of(const engine::Column& column) {
  const engine::Value value = column.default_value();
  if (value.is_null()) return {};
  if (column.type() == engine::Type::boolean) return value.as_bool();
  if (column.type() == engine::Type::int64) return value.as_int64();
  if (column.type() == engine::Type::float64) return value.as_float64();
  if (column.type() == engine::Type::string) return value.as_string();
  return client::Bytes{std::string(value.as_bytes())};
}

// What a server that ran these would tell a client.
client::Application as_described(const engine::ProcedureSet& procedures) {
  client::Application application;
  for (const auto& table : procedures.catalog().tables()) {
    auto& described = application.tables.emplace_back();
    described.name = table->name();
    for (const engine::Column& column : table->columns()) {
      described.columns.push_back({column.name(),
                                   client_kind(column.type()).value_or(client::Value::Kind::null),
                                   column.optional(), default_of(column)});
    }
    const engine::TableDefinition definition = table->definition();
    described.key = definition.key;
    described.ordered = definition.ordered;
    for (const engine::IndexDefinition& index : definition.indexes) {
      described.indexes.push_back({index.name, index.columns, index.unique});
    }
  }
  for (const engine::ProcedureDefinition& definition : procedures.definitions()) {
    const engine::Signature& signature = definition.signature;
    application.procedures.push_back({.name = signature.name,
                                      .variadic = signature.variadic,
                                      .read_only = signature.read_only,
                                      .declares_keys = definition.declares_keys});
    for (const engine::Parameter& param : signature.params) {
      application.procedures.back().params.push_back({param.name, client_kind(param.type)});
    }
  }
  return application;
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
  show("history", describe_duration(topology.history));
  show("memory", "at most " + format_size(topology.memory_limit_bytes));
  show("ids", "kept " + std::string(topology.keep_ids == config::Topology::forever ? "" : "for ") +
                  describe_duration(topology.keep_ids));
  show("storage", describe_storage(topology.storage));
  print(list_application(as_described(procedures)));
  fmt::print("ok\n");
  return 0;
}

}  // namespace bohm::cli
