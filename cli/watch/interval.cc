#include "cli/watch/interval.h"

#include <algorithm>

namespace bohm::cli {
namespace {

using Histogram = client::ServerStatus::Histogram;

Histogram since(const Histogram& before, Histogram after) {
  for (std::size_t at = 0; at < std::min(before.counts.size(), after.counts.size()); ++at) {
    after.counts[at] -= std::min(before.counts[at], after.counts[at]);
  }
  after.sum -= before.sum;
  return after;
}

// Values are taken to be spread evenly over their bucket. Those past the last bound count as it.
double percentile(const Histogram& histogram, double share) {
  double rank = share * static_cast<double>(histogram.count());
  double low = 0;
  for (std::size_t at = 0; at < std::min(histogram.bounds.size(), histogram.counts.size()); ++at) {
    const auto count = static_cast<double>(histogram.counts[at]);
    if (rank <= count) return low + (histogram.bounds[at] - low) * rank / count;
    rank -= count;
    low = histogram.bounds[at];
  }
  return low;
}

std::optional<Percentiles> percentiles(const Histogram& histogram) {
  if (histogram.count() == 0) return std::nullopt;
  return Percentiles{percentile(histogram, 0.5), percentile(histogram, 0.9),
                     percentile(histogram, 0.99)};
}

}  // namespace

std::vector<NamedStage> stages_of(const client::ServerStatus& status) {
  std::vector<NamedStage> stages{{"gateway", status.gateway},
                                 {"sequencer", status.sequencer},
                                 {"cc", status.cc},
                                 {"execution", status.execution}};
  if (status.storage) stages.push_back({"log", status.storage->log});
  return stages;
}

client::ServerStatus::Calls total_calls(const client::ServerStatus& status) {
  client::ServerStatus::Calls total;
  for (const client::ServerStatus::Calls& calls : status.calls) {
    for (const auto& [outcome, count] : outcome_counts) total.*count += calls.*count;
  }
  return total;
}

std::optional<Interval> measure(const client::ServerStatus& before,
                                const client::ServerStatus& after,
                                std::chrono::duration<double> elapsed) {
  const double seconds = elapsed.count();
  Interval interval{
      .sequenced = percentiles(since(before.sequenced_seconds, after.sequenced_seconds)),
      .snapshot = percentiles(since(before.snapshot_seconds, after.snapshot_seconds)),
      .stages = stages_of(after),
      .logs_to_etcd = after.cluster.has_value()};

  const auto calls_before = total_calls(before);
  const auto calls_after = total_calls(after);
  for (std::size_t at = 0; at < outcome_counts.size(); ++at) {
    const auto count = outcome_counts[at].second;
    if (calls_after.*count < calls_before.*count) return std::nullopt;
    interval.calls_per_second[at] =
        static_cast<double>(calls_after.*count - calls_before.*count) / seconds;
  }

  const std::vector<NamedStage> earlier = stages_of(before);
  if (earlier.size() != interval.stages.size()) return std::nullopt;
  for (std::size_t at = 0; at < earlier.size(); ++at) {
    client::ServerStatus::Stage& stage = interval.stages[at].stage;
    const double used = stage.cpu_seconds - earlier[at].stage.cpu_seconds;
    if (used < 0) return std::nullopt;
    stage.busy = std::min(used / seconds / std::max(stage.threads, 1U), 1.0);
  }

  if (const Histogram batches = since(before.batch_sizes, after.batch_sizes); batches.count() > 0) {
    interval.mean_batch = batches.sum / static_cast<double>(batches.count());
  }
  if (before.storage && after.storage) {
    const double syncing = after.storage->sync_seconds.sum - before.storage->sync_seconds.sum;
    interval.sync_share = std::clamp(syncing / seconds, 0.0, 1.0);
  }
  return interval;
}

}  // namespace bohm::cli
