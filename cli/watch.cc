// `bohm status --watch`: the pipeline, second by second.
#include <fmt/core.h>
#include <unistd.h>

#include <algorithm>
#include <cmath>
#include <cstdlib>
#include <thread>

#include "cli/commands.h"
#include "cli/output.h"
#include "cli/status.h"
#include "cli/watch/bottleneck.h"

namespace bohm::cli {
namespace {

constexpr std::chrono::seconds watch_period{1};

std::string latency_line(std::string_view label, const std::optional<Percentiles>& seconds) {
  if (!seconds) return status_line(label, "no calls");
  return status_line(label,
                     fmt::format("p50 {:.2f} ms, p90 {:.2f} ms, p99 {:.2f} ms", 1e3 * seconds->p50,
                                 1e3 * seconds->p90, 1e3 * seconds->p99));
}

std::string interval_text(const client::ServerStatus& now, const Interval& interval) {
  std::string rates;
  for (std::size_t at = 0; at < outcome_counts.size(); ++at) {
    rates += fmt::format("{}{:.0f} {}", at == 0 ? "" : ", ", interval.calls_per_second[at],
                         outcome_counts[at].first);
  }
  std::string text =
      status_line("ts", now.ts) + role_line(now) + status_line("calls/s", rates) +
      latency_line("sequenced", interval.sequenced) + latency_line("snapshot", interval.snapshot) +
      status_line("batch", interval.mean_batch
                               ? fmt::format("{:.1f} calls on average", *interval.mean_batch)
                               : "none");
  if (interval.sync_share) {
    text += status_line("syncing", fmt::format("{:.0f}% of the time", 100 * *interval.sync_share));
  }
  const Bottleneck bottleneck = find_bottleneck(interval);
  text += memory_lines(now) + '\n' + stage_lines(interval.stages) + '\n' +
          status_line("bottleneck", fmt::format("{}: {}", bottleneck.name, bottleneck.evidence));
  if (!bottleneck.advice.empty()) text.append(bottleneck.advice) += '\n';
  return text;
}

client::Value latency_value(const std::optional<Percentiles>& seconds) {
  if (!seconds) return {};
  return client::Map{{"p50_us", std::llround(1e6 * seconds->p50)},
                     {"p90_us", std::llround(1e6 * seconds->p90)},
                     {"p99_us", std::llround(1e6 * seconds->p99)}};
}

client::Value number_or_null(std::optional<double> number) {
  return number ? client::Value(to_thousandths(*number)) : client::Value();
}

// What `bohm status --json` prints, and more.
std::string interval_json(const client::ServerStatus& now, const Interval& interval) {
  client::Map rates;
  rates.reserve(outcome_counts.size());
  for (std::size_t at = 0; at < outcome_counts.size(); ++at) {
    rates.push_back({outcome_counts[at].first, to_thousandths(interval.calls_per_second[at])});
  }
  const Bottleneck bottleneck = find_bottleneck(interval);
  const client::Map latency{{"sequenced", latency_value(interval.sequenced)},
                            {"snapshot", latency_value(interval.snapshot)}};
  client::Map fields = status_fields(now);
  std::ranges::find(fields, "stages", &client::Field::name)->value = stage_fields(interval.stages);
  fields.insert(fields.end(), {{"calls_per_second", rates},
                               {"latency", latency},
                               {"mean_batch_size", number_or_null(interval.mean_batch)},
                               {"sync_share", number_or_null(interval.sync_share)},
                               {"bottleneck", client::Map{{"name", bottleneck.name},
                                                          {"evidence", bottleneck.evidence},
                                                          {"advice", bottleneck.advice}}}});
  std::string text;
  append_json(text, fields);
  return text + '\n';
}

// No mode of the terminal changes, so a signal may end the watch at any point.
void show_block(const std::string& text) {
  const char* const kind = std::getenv("TERM");
  const bool redraws =
      ::isatty(STDOUT_FILENO) != 0 && kind != nullptr && std::string_view(kind) != "dumb";
  print(redraws ? "\x1b[H\x1b[J" + text : text + '\n');
}

// Ends only by throwing. `answered` is when the server last did.
[[noreturn]] void watch_connection(client::Client& client, bool json,
                                   std::optional<std::chrono::steady_clock::time_point>& answered) {
  client::ServerStatus before = client.status();
  answered = std::chrono::steady_clock::now();
  while (true) {
    const auto then = *answered;
    std::this_thread::sleep_until(then + watch_period);
    client::ServerStatus now = client.status();
    answered = std::chrono::steady_clock::now();
    if (const std::optional<Interval> interval = measure(before, now, *answered - then)) {
      json ? print(interval_json(now, *interval)) : show_block(interval_text(now, *interval));
    }
    before = std::move(now);
  }
}

}  // namespace

int watch(const Destination& to, bool json) {
  // A new connection may reach another server, whose counts cannot be compared with the last.
  Destination once = to;
  once.options.reconnect_timeout = {};
  std::optional<std::chrono::steady_clock::time_point> answered;
  while (true) {
    try {
      client::Client client = once.connect();
      watch_connection(client, json, answered);
    } catch (const client::ConnectionError& error) {
      if (!answered || std::chrono::steady_clock::now() - *answered >
                           watch_period + to.options.reconnect_timeout) {
        throw;
      }
      if (!json) show_block(status_line("lost", escape_controls(error.what())));
      std::this_thread::sleep_for(watch_period);
    }
  }
}

}  // namespace bohm::cli
