#include "actors/http/monitoring.h"

#include <fmt/core.h>
#include <prometheus/text_serializer.h>

#include <limits>
#include <vector>

namespace bohm::actors::http {
namespace {

using client::ServerStatus;
using prometheus::MetricType;
using Labels = std::vector<prometheus::ClientMetric::Label>;

// Each sample belongs to the family that was begun last.
class Page {
 public:
  Page& gauge(const char* name, const char* help) { return begin(name, help, MetricType::Gauge); }
  Page& counter(const char* name, const char* help) {
    return begin(name, help, MetricType::Counter);
  }
  Page& histogram(const char* name, const char* help) {
    return begin(name, help, MetricType::Histogram);
  }

  template <class Number>
  Page& add(Number value, Labels labels = {}) {
    prometheus::ClientMetric& sample = next(std::move(labels));
    sample.gauge.value = sample.counter.value = static_cast<double>(value);
    return *this;
  }

  Page& add_buckets(const ServerStatus::Histogram& from, Labels labels = {}) {
    prometheus::ClientMetric::Histogram& to = next(std::move(labels)).histogram;
    to.sample_sum = from.sum;
    to.bucket.reserve(from.counts.size());
    for (std::size_t at = 0; at < from.counts.size(); ++at) {
      to.sample_count += from.counts[at];
      to.bucket.push_back({to.sample_count, at < from.bounds.size()
                                                ? from.bounds[at]
                                                : std::numeric_limits<double>::infinity()});
    }
    return *this;
  }

  [[nodiscard]] std::string text() const {
    return prometheus::TextSerializer().Serialize(families_);
  }

 private:
  Page& begin(const char* name, const char* help, MetricType type) {
    families_.push_back({name, help, type});
    return *this;
  }

  prometheus::ClientMetric& next(Labels labels) {
    prometheus::ClientMetric& sample = families_.back().metric.emplace_back();
    sample.label = std::move(labels);
    return sample;
  }

  std::vector<prometheus::MetricFamily> families_;
};

void add_calls(Page& page, const ServerStatus& status) {
  page.counter("bohm_calls_total", "Calls that have been answered.");
  for (const ServerStatus::Calls& calls : status.calls) {
    const auto add = [&](const char* name, std::uint64_t count) {
      page.add(count, {{"procedure", calls.procedure}, {"status", name}});
    };
    add("committed", calls.committed);
    add("rejected", calls.rejected);
    add("failed", calls.failed);
    add("refused", calls.refused);
    add("unknown", calls.unknown);
  }
  page.counter("bohm_trial_misses_total", "Runs that wrote what their trial run had not.");
  for (const ServerStatus::Trials& trials : status.trials) {
    page.add(trials.misses, {{"procedure", trials.procedure}});
  }
  page.histogram("bohm_call_duration_seconds", "From taking a call in until its answer is ready.")
      .add_buckets(status.sequenced_seconds, {{"kind", "sequenced"}})
      .add_buckets(status.snapshot_seconds, {{"kind", "snapshot"}});
  page.histogram("bohm_batch_size", "Transactions in a batch.").add_buckets(status.batch_sizes);
}

void add_stages(Page& page, const ServerStatus& status) {
  const auto add_each = [&](auto ServerStatus::Stage::*figure) {
    page.add(status.gateway.*figure, {{"stage", "gateway"}});
    page.add(status.sequencer.*figure, {{"stage", "sequencer"}});
    page.add(status.cc.*figure, {{"stage", "cc"}});
    page.add(status.execution.*figure, {{"stage", "execution"}});
    if (status.storage) page.add(status.storage->log.*figure, {{"stage", "log"}});
  };
  page.gauge("bohm_stage_threads", "Threads in a stage.");
  add_each(&ServerStatus::Stage::threads);
  page.gauge("bohm_stage_busy_ratio",
             "The share of the last second that a stage's threads worked.");
  add_each(&ServerStatus::Stage::busy);
  page.counter("bohm_stage_cpu_seconds_total", "Processor time that a stage has used.");
  add_each(&ServerStatus::Stage::cpu_seconds);
  page.gauge("bohm_stage_queued_calls", "Calls that a stage has yet to finish with.");
  add_each(&ServerStatus::Stage::queue);
}

void add_store(Page& page, const ServerStatus& status) {
  page.gauge("bohm_ts", "The last transaction that has been executed.").add(status.ts);
  page.gauge("bohm_oldest_ts", "The earliest state that can be read.").add(status.oldest_ts);
  page.gauge("bohm_versions", "Versions of rows in memory, current or not.").add(status.versions);
  page.gauge("bohm_watermark_lag", "Transactions since the oldest state that is being read.")
      .add(status.watermark_lag);
  page.gauge("bohm_memory_bytes", "What rows, versions and indexes take.").add(status.memory_bytes);
  page.gauge("bohm_memory_limit_bytes", "The topology's memory_limit.")
      .add(status.memory_limit_bytes);
  page.gauge("bohm_memory_full", "1 while calls that may add data are refused.")
      .add(status.memory_full);
}

void add_storage(Page& page, const ServerStatus::Storage& storage) {
  page.histogram("bohm_log_sync_seconds", "Writes to the log, each with its sync.")
      .add_buckets(storage.sync_seconds);
  page.gauge("bohm_log_bytes", "The log that a restart would replay.").add(storage.log_bytes);
  page.gauge("bohm_checkpoint_ts", "The last transaction in the newest checkpoint.")
      .add(storage.checkpoint_ts);
  page.gauge("bohm_storage_failed", "1 while writes are refused because the log has failed.")
      .add(!storage.failure.empty());
}

// A follower that cannot reach etcd remembers a leader, and has no means to know if it still is
// one.
bool has_leader(const ServerStatus& status) {
  return !status.cluster || status.role == "leader" ||
         (!status.cluster->leader.empty() && status.cluster->trouble.empty());
}

void add_cluster(Page& page, const ServerStatus& status, const ServerStatus::Cluster& cluster) {
  page.gauge("bohm_cluster_has_leader", "1 while this server leads, or follows a leader.")
      .add(has_leader(status));
  page.gauge("bohm_cluster_lag", "Transactions of the log that this server has yet to execute.")
      .add(cluster.lag);
  page.gauge("bohm_cluster_log_bytes", "What the log takes in etcd.").add(cluster.log_bytes);
  page.gauge("bohm_cluster_server_lag", "Transactions not yet on a live server's own disk.");
  for (const auto& server : cluster.servers) page.add(server.lag, {{"server", server.address}});
}

}  // namespace

Reply metrics_of(const ServerStatus& status, std::size_t http_connections) {
  Page page;
  page.gauge("bohm_role", "1 for the role that this server has.");
  for (const char* role : {"single", "leader", "follower"}) {
    page.add(status.role == role, {{"role", role}});
  }
  page.gauge("bohm_connections", "Clients that are connected.")
      .add(status.connections, {{"protocol", "capnp"}})
      .add(http_connections, {{"protocol", "http"}});
  add_calls(page, status);
  add_stages(page, status);
  add_store(page, status);
  if (status.storage) add_storage(page, *status.storage);
  if (status.cluster) add_cluster(page, status, *status.cluster);
  return {.body = page.text(), .content_type = "text/plain; version=0.0.4; charset=utf-8"};
}

Reply health_of(const ServerStatus& status) {
  if (!has_leader(status)) return refusal("no_leader", "this server knows of no leader");
  if (status.storage && !status.storage->failure.empty()) {
    return refusal("storage_failed", "the log has failed, so writes are refused");
  }
  return {.body = fmt::format("{{\"status\":\"ok\",\"role\":\"{}\"}}\n", status.role)};
}

}  // namespace bohm::actors::http
