#include "cli/watch/bottleneck.h"

#include <fmt/core.h>

#include <algorithm>
#include <map>
#include <numeric>

namespace bohm::cli {
namespace {

// Handing batches over takes some time, so what limits the pipeline seldom reaches 100%.
constexpr double saturated = 0.85;

std::string_view advice_for(std::string_view stage) {
  if (stage == "gateway") {
    return "Send many calls in each request, and keep the procedures' `keys` short.";
  }
  if (stage == "sequencer") {
    return "Give the sequencer a core of its own, and declare the keys of procedures that miss.";
  }
  if (stage == "cc") return "Add threads with `bohm scale --cc N`, or declare fewer keys.";
  if (stage == "execution") {
    return "Add threads with `bohm scale --execution N`, or make the procedures cheaper.";
  }
  return "Send smaller arguments: the log copies every call.";
}

std::optional<Bottleneck> busy_stage(const Interval& interval) {
  const auto busiest = std::ranges::max_element(
      interval.stages, {}, [](const NamedStage& each) { return each.stage.busy; });
  if (busiest == interval.stages.end() || busiest->stage.busy < saturated) return std::nullopt;
  return Bottleneck{busiest->name, fmt::format("it is {:.0f}% busy", 100 * busiest->stage.busy),
                    advice_for(busiest->name)};
}

// Threads that take turns on a core can fill it while none of them looks busy.
std::optional<Bottleneck> full_cores(const Interval& interval) {
  std::map<std::uint32_t, double> loads;
  double total = 0;
  for (const auto& [name, stage] : interval.stages) {
    total += stage.busy * stage.threads;
    for (const std::uint32_t core : stage.cores) loads[core] += stage.busy;
  }
  for (const auto& [core, load] : loads) {
    if (load < saturated) continue;
    return Bottleneck{"cores",
                      fmt::format("threads that share core {} keep it {:.0f}% busy", core,
                                  100 * std::min(load, 1.0)),
                      "Give each thread a core of its own under `stages`, or run fewer threads."};
  }
  if (loads.empty() || total < saturated * static_cast<double>(loads.size())) return std::nullopt;
  return Bottleneck{
      "cores",
      fmt::format("the stages use {:.1f} cores, and are laid out on {}", total, loads.size()),
      "Give the server more cores, with one to spare for the gateway and the log."};
}

std::optional<Bottleneck> slow_log(const Interval& interval) {
  const double share = interval.sync_share.value_or(0);
  if (share < saturated) return std::nullopt;
  const std::string evidence = fmt::format("the log waits for it {:.0f}% of the time", 100 * share);
  if (interval.logs_to_etcd) {
    return Bottleneck{"etcd", evidence,
                      "Keep more calls in flight, or give etcd faster disks and shorter links."};
  }
  return Bottleneck{"disk", evidence,
                    "Keep more calls in flight, so that a sync covers more, or use a faster disk."};
}

}  // namespace

// The log comes last. It syncs whenever it has anything, so under any steady load it looks full.
Bottleneck find_bottleneck(const Interval& interval) {
  for (const auto find : {busy_stage, full_cores, slow_log}) {
    if (std::optional<Bottleneck> found = find(interval)) return *std::move(found);
  }
  const auto& rates = interval.calls_per_second;
  if (std::accumulate(rates.begin(), rates.end(), 0.0) > 0) {
    return {"none", "the server has room, and the clients set the pace",
            "For more, keep more calls in flight, and keep other programs off these cores."};
  }
  // A sync counts only once it ends.
  const auto waits = [](const NamedStage& each) {
    return each.name == "log" && each.stage.queue > 0;
  };
  if (std::ranges::any_of(interval.stages, waits)) {
    return {interval.logs_to_etcd ? "etcd" : "disk", "calls wait for the log, and none is answered",
            "If this lasts, see whether it is failing or overloaded."};
  }
  return {"none", "no call was answered", ""};
}

}  // namespace bohm::cli
