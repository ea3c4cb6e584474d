// `bohm status` and `bohm scale`, which both end by showing the stages.
#include <fmt/core.h>

#include <array>
#include <cmath>
#include <utility>

#include "cli/commands.h"
#include "cli/output.h"

namespace bohm::cli {
namespace {

using client::ServerStatus;

constexpr auto stages = std::to_array<std::pair<const char*, ServerStatus::Stage ServerStatus::*>>({
    {"gateway", &ServerStatus::gateway},
    {"sequencer", &ServerStatus::sequencer},
    {"cc", &ServerStatus::cc},
    {"execution", &ServerStatus::execution},
});

const char* balance(const ServerStatus& status) { return status.auto_balance ? "auto" : "manual"; }

double to_thousandths(double number) { return std::round(number * 1000) / 1000; }

client::Value storage_as_value(const ServerStatus& status) {
  if (!status.storage) return {};
  const ServerStatus::Storage& storage = *status.storage;
  return client::Map{
      {"checkpoint_ts", storage.checkpoint_ts},
      {"log_bytes", storage.log_bytes},
      {"checkpointing", storage.checkpointing},
      {"syncs", storage.sync_seconds.count()},
      {"sync_seconds", to_thousandths(storage.sync_seconds.sum)},
      {"failure", storage.failure.empty() ? client::Value() : client::Value(storage.failure)},
  };
}

std::string as_json(const ServerStatus& status) {
  client::Map described;
  for (const auto& [label, member] : stages) {
    const ServerStatus::Stage& stage = status.*member;
    described.push_back({label, client::Map{
                                    {"threads", stage.threads},
                                    {"cores", client::List(stage.cores.begin(), stage.cores.end())},
                                    {"busy", to_thousandths(stage.busy)},
                                    {"cpu_seconds", to_thousandths(stage.cpu_seconds)},
                                }});
  }
  client::Map misses;
  for (const auto& [procedure, count] : status.trials) misses.push_back({procedure, count});
  const client::Map memory{{"bytes", status.memory_bytes},
                           {"limit_bytes", status.memory_limit_bytes},
                           {"full", status.memory_full}};
  std::string text;
  append_json(text, client::Map{
                        {"ts", status.ts},
                        {"role", status.role},
                        {"versions", status.versions},
                        {"connections", status.connections},
                        {"balance", balance(status)},
                        {"stages", described},
                        {"oldest_ts", status.oldest_ts},
                        {"memory", memory},
                        {"misses", misses},
                        {"storage", storage_as_value(status)},
                    });
  return text + '\n';
}

template <class Fact>
std::string line(std::string_view label, const Fact& fact) {
  return fmt::format("{:<13}{}\n", label, fact);
}

std::string describe_stages(const ServerStatus& status) {
  std::string text =
      line("balance", balance(status)) + '\n' + line("stage", "threads  busy  cpu seconds  cores");
  for (const auto& [label, member] : stages) {
    const ServerStatus::Stage& stage = status.*member;
    std::string cores;
    for (const std::uint32_t core : stage.cores) {
      cores.append(cores.empty() ? "" : ",").append(std::to_string(core));
    }
    text += line(label, fmt::format("{:7}  {:3.0f}%  {:11.1f}  {}", stage.threads, 100 * stage.busy,
                                    stage.cpu_seconds, cores.empty() ? "any" : cores));
  }
  return text;
}

std::string describe_memory(const ServerStatus& status) {
  return fmt::format("{} of {}{}", format_size(status.memory_bytes),
                     format_size(status.memory_limit_bytes),
                     status.memory_full ? ", full: calls that may add data are refused" : "");
}

std::string storage_lines(const ServerStatus& status) {
  if (!status.storage) return line("storage", "none: data is kept in memory only");
  const ServerStatus::Storage& storage = *status.storage;
  const std::uint64_t syncs = storage.sync_seconds.count();
  std::string log = fmt::format("{} since then; {} syncs", format_size(storage.log_bytes), syncs);
  if (syncs != 0) {
    log += fmt::format(" of {:.2f} ms on average",
                       1000 * storage.sync_seconds.sum / static_cast<double>(syncs));
  }
  return line("storage", storage.failure.empty() ? "working"
                                                 : "failed, so writes are refused: " +
                                                       escape_controls(storage.failure)) +
         line("checkpoint",
              fmt::format("at ts {}{}", storage.checkpoint_ts,
                          storage.checkpointing ? ", and one is being written" : "")) +
         line("log", log);
}

std::string describe_misses(const ServerStatus& status) {
  if (status.trials.empty()) return "";
  std::string text = '\n' + line("misses", "procedure by trial run");
  for (const auto& [procedure, count] : status.trials) {
    text += line(std::to_string(count), escape_controls(procedure));
  }
  return text;
}

std::string as_text(const ServerStatus& status) {
  return line("ts", status.ts) + line("oldest ts", status.oldest_ts) +
         line("role", escape_controls(status.role)) + line("versions", status.versions) +
         line("memory", describe_memory(status)) + storage_lines(status) +
         line("connections", status.connections) + describe_stages(status) +
         describe_misses(status);
}

}  // namespace

int status(const Destination& to, bool json) {
  const ServerStatus now = to.connect().status();
  print(json ? as_json(now) : as_text(now));
  return all_done;
}

int scale(const Destination& to, const client::Scale& asked) {
  print(describe_stages(to.connect().scale(asked)));
  return all_done;
}

}  // namespace bohm::cli
