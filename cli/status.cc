// `bohm status` and `bohm scale`, which both end by showing the stages.
#include "cli/status.h"

#include <algorithm>
#include <cmath>

#include "cli/commands.h"
#include "cli/output.h"

namespace bohm::cli {
namespace {

using client::ServerStatus;

const char* balance(const ServerStatus& status) { return status.auto_balance ? "auto" : "manual"; }

client::Value text_or_null(const std::string& text) {
  return text.empty() ? client::Value() : client::Value(text);
}

const char* role_in(const ServerStatus::Cluster& cluster, const std::string& address) {
  return address == cluster.leader ? "leader" : "follower";
}

client::Value storage_as_value(const ServerStatus& status) {
  if (!status.storage) return {};
  const ServerStatus::Storage& storage = *status.storage;
  return client::Map{
      {"checkpoint_ts", storage.checkpoint_ts},
      {"log_bytes", storage.log_bytes},
      {"checkpointing", storage.checkpointing},
      {"syncs", storage.sync_seconds.count()},
      {"sync_seconds", to_thousandths(storage.sync_seconds.sum)},
      {"failure", text_or_null(storage.failure)},
  };
}

client::Value cluster_as_value(const ServerStatus& status) {
  if (!status.cluster) return {};
  const ServerStatus::Cluster& cluster = *status.cluster;
  client::List servers;
  servers.reserve(cluster.servers.size());
  for (const auto& [address, lag] : cluster.servers) {
    servers.emplace_back(
        client::Map{{"address", address}, {"role", role_in(cluster, address)}, {"lag", lag}});
  }
  return client::Map{
      {"name", cluster.name},
      {"leader", text_or_null(cluster.leader)},
      {"trouble", text_or_null(cluster.trouble)},
      {"lag", cluster.lag},
      {"log_bytes", cluster.log_bytes},
      {"servers", servers},
  };
}

client::Map calls_as_value(const ServerStatus& status) {
  client::Map procedures;
  for (const ServerStatus::Calls& calls : status.calls) {
    client::Map counts;
    counts.reserve(outcome_counts.size());
    for (const auto& [outcome, count] : outcome_counts) counts.push_back({outcome, calls.*count});
    procedures.push_back({calls.procedure, counts});
  }
  return procedures;
}

std::string describe_stages(const ServerStatus& status) {
  return status_line("balance", balance(status)) + '\n' + stage_lines(stages_of(status));
}

std::string storage_lines(const ServerStatus& status) {
  if (!status.storage) return status_line("storage", "none: data is kept in memory only");
  const ServerStatus::Storage& storage = *status.storage;
  const std::uint64_t syncs = storage.sync_seconds.count();
  std::string log = fmt::format("{} since then; {} syncs", format_size(storage.log_bytes), syncs);
  if (syncs != 0) {
    log += fmt::format(" of {:.2f} ms on average",
                       1000 * storage.sync_seconds.sum / static_cast<double>(syncs));
  }
  return status_line("storage", storage.failure.empty() ? "working"
                                                        : "failed, so writes are refused: " +
                                                              escape_controls(storage.failure)) +
         status_line("checkpoint",
                     fmt::format("at ts {}{}", storage.checkpoint_ts,
                                 storage.checkpointing ? ", and one is being written" : "")) +
         status_line("log", log);
}

std::string cluster_lines(const ServerStatus& status) {
  if (!status.cluster) return "";
  const ServerStatus::Cluster& cluster = *status.cluster;
  std::string text = '\n' + status_line("cluster", fmt::format("{}, with {} of log in etcd",
                                                               escape_controls(cluster.name),
                                                               format_size(cluster.log_bytes)));
  for (const auto& [address, lag] : cluster.servers) {
    text += status_line(role_in(cluster, address),
                        fmt::format("{}, lag {}", escape_controls(address), lag));
  }
  return text;
}

std::string calls_lines(const ServerStatus& status) {
  std::string text;
  for (const ServerStatus::Calls& calls : status.calls) {
    const auto happened = [&](const auto& outcome) { return calls.*outcome.second != 0; };
    if (std::ranges::none_of(outcome_counts, happened)) continue;
    for (const auto& [outcome, count] : outcome_counts) {
      text += fmt::format("{:>11}  ", calls.*count);
    }
    text += (calls.procedure.empty() ? "(no such)" : escape_controls(calls.procedure)) + '\n';
  }
  if (text.empty()) return "";
  std::string heading = "\n";
  for (const auto& [outcome, count] : outcome_counts) heading += fmt::format("{:>11}  ", outcome);
  return heading + "procedure\n" + text;
}

std::string misses_lines(const ServerStatus& status) {
  if (status.trials.empty()) return "";
  std::string text = '\n' + status_line("misses", "procedure by trial run");
  for (const auto& [procedure, count] : status.trials) {
    text += status_line(std::to_string(count), escape_controls(procedure));
  }
  return text;
}

}  // namespace

double to_thousandths(double number) { return std::round(number * 1000) / 1000; }

std::string role_line(const ServerStatus& status) {
  std::string text = status.role;
  if (status.cluster) {
    const ServerStatus::Cluster& cluster = *status.cluster;
    text += fmt::format(", lag {}; ", cluster.lag);
    text += cluster.leader.empty() ? "there is no leader" : "the leader is " + cluster.leader;
    if (!cluster.trouble.empty()) text += "; " + cluster.trouble;
  }
  return status_line("role", escape_controls(text));
}

std::string memory_lines(const ServerStatus& status) {
  const char* const full = status.memory_full ? ", full: calls that may add data are refused" : "";
  return status_line("versions", status.versions) +
         status_line("watermark", fmt::format("{} behind ts", status.watermark_lag)) +
         status_line("memory", fmt::format("{} of {}{}", format_size(status.memory_bytes),
                                           format_size(status.memory_limit_bytes), full));
}

std::string stage_lines(std::span<const NamedStage> stages) {
  std::string text = status_line("stage", "threads  busy    queue  cpu seconds  cores");
  for (const auto& [label, stage] : stages) {
    std::string cores;
    for (const std::uint32_t core : stage.cores) {
      cores.append(cores.empty() ? "" : ",").append(std::to_string(core));
    }
    text += status_line(
        label, fmt::format("{:7}  {:3.0f}%  {:7}  {:11.1f}  {}", stage.threads, 100 * stage.busy,
                           stage.queue, stage.cpu_seconds, cores.empty() ? "any" : cores));
  }
  return text;
}

client::Map stage_fields(std::span<const NamedStage> stages) {
  client::Map fields;
  fields.reserve(stages.size());
  for (const auto& [label, stage] : stages) {
    fields.push_back(
        {std::string(label), client::Map{
                                 {"threads", stage.threads},
                                 {"cores", client::List(stage.cores.begin(), stage.cores.end())},
                                 {"busy", to_thousandths(stage.busy)},
                                 {"cpu_seconds", to_thousandths(stage.cpu_seconds)},
                                 {"queue", stage.queue},
                             }});
  }
  return fields;
}

std::string status_text(const ServerStatus& status) {
  return status_line("ts", status.ts) + status_line("oldest ts", status.oldest_ts) +
         role_line(status) + memory_lines(status) + storage_lines(status) +
         status_line("connections", status.connections) + describe_stages(status) +
         cluster_lines(status) + calls_lines(status) + misses_lines(status);
}

client::Map status_fields(const ServerStatus& status) {
  client::Map misses;
  for (const auto& [procedure, count] : status.trials) misses.push_back({procedure, count});
  const client::Map memory{{"bytes", status.memory_bytes},
                           {"limit_bytes", status.memory_limit_bytes},
                           {"full", status.memory_full}};
  return {
      {"ts", status.ts},
      {"role", status.role},
      {"versions", status.versions},
      {"connections", status.connections},
      {"balance", balance(status)},
      {"stages", stage_fields(stages_of(status))},
      {"oldest_ts", status.oldest_ts},
      {"memory", memory},
      {"misses", misses},
      {"storage", storage_as_value(status)},
      {"watermark_lag", status.watermark_lag},
      {"calls", calls_as_value(status)},
      {"cluster", cluster_as_value(status)},
  };
}

int status(const Destination& to, bool json) {
  const ServerStatus now = to.connect().status();
  std::string text;
  if (json) append_json(text, status_fields(now));
  print(json ? text + '\n' : status_text(now));
  return all_done;
}

int scale(const Destination& to, const client::Scale& asked) {
  print(describe_stages(to.connect().scale(asked)));
  return all_done;
}

}  // namespace bohm::cli
