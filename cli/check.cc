#include <fmt/format.h>

#include <algorithm>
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

std::string describe_tls(const std::optional<config::Tls>& tls) {
  if (!tls) return "none";
  std::string text =
      fmt::format("certificate {}, key {}", tls->certificate.native(), tls->key.native());
  if (!tls->ca.empty()) text += ", ca " + tls->ca.native();
  return escape_controls(text);
}

std::string describe_token(const config::Token& token) {
  const std::string text = fmt::format("{}, role {}", token.name, name(token.role));
  return token.procedures ? fmt::format("{}, only {}", text, fmt::join(*token.procedures, ", "))
                          : text;
}

std::string describe_connections(const config::Connections& connections) {
  std::string most = fmt::format("at most {} connections", connections.max);
  if (connections.idle_timeout == config::Topology::forever) return most;
  return fmt::format("{}, each closed after {} idle", most,
                     describe_duration(connections.idle_timeout));
}

std::string describe_cluster(const config::Cluster& cluster) {
  return fmt::format("{}, on etcd at {}{}", cluster.name,
                     join(cluster.etcd, [](const schema::Address& at) { return at.to_string(); }),
                     cluster.etcd_tls ? ", with TLS" : "");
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
  show("http", topology.http ? topology.http->to_string() : "off");
  show("tls", describe_tls(topology.tls));
  if (topology.tokens.empty()) show("tokens", "none: every client may do everything");
  for (const config::Token& token : topology.tokens) show("token", describe_token(token));
  show("clients", describe_connections(topology.connections));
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
  if (topology.cluster) show("cluster", describe_cluster(*topology.cluster));
  const bool is_exposed =
      !topology.listen.is_loopback() || (topology.http && !topology.http->is_loopback());
  if (is_exposed && !topology.tokens.empty() && !topology.tls) {
    show("warning", "without 'tls', secrets and data cross the network in the clear");
  }

  // A name that is misspelled would otherwise show only when a client is refused.
  const client::Application application = as_described(procedures);
  for (const config::Token& token : topology.tokens) {
    for (const std::string& permitted : token.procedures.value_or(std::vector<std::string>())) {
      if (std::ranges::count(application.procedures, permitted,
                             &client::Application::Procedure::name) == 0) {
        show("warning", fmt::format("the token {} names {}, and there is no such procedure",
                                    token.name, permitted));
      }
    }
  }
  print(list_application(application));
  fmt::print("ok\n");
  return 0;
}

}  // namespace bohm::cli
