#include "actors/gateway/status.h"

#include <cmath>

namespace bohm::actors {
namespace {

// Its buckets from `first` to `last`, with those outside joined to them, in units of `unit`.
void set_histogram(schema::Status::Histogram::Builder to, const Histogram& histogram,
                   unsigned first, unsigned last, double unit) {
  auto bounds = to.initBounds(last - first + 1);
  for (unsigned at = 0; at < bounds.size(); ++at) {
    bounds.set(at, std::exp2(first + at) / unit);
  }
  auto counts = to.initCounts(bounds.size() + 1);
  for (unsigned bucket = 0; bucket < Histogram::buckets; ++bucket) {
    const unsigned at = std::clamp(bucket, first, last + 1) - first;
    counts.set(at, counts[at] + histogram.count(bucket));
  }
  to.setSum(static_cast<double>(histogram.sum()) / unit);
}

// From 32 µs to 17 s.
void set_seconds(schema::Status::Histogram::Builder to, const Histogram& microseconds) {
  set_histogram(to, microseconds, 5, 24, 1e6);
}

void set_stage(schema::Status::Stage::Builder to, const StageStatus& stage, std::uint64_t queue) {
  to.setThreads(static_cast<unsigned>(stage.threads));
  to.setCores(kj::arrayPtr(stage.cores.data(), stage.cores.size()));
  to.setBusy(stage.busy);
  to.setCpuSeconds(stage.cpu.count());
  to.setQueue(queue);
}

void set_storage(schema::Status::Storage::Builder to, Pipeline& pipeline) {
  const StorageStatus& storage = *pipeline.storage();
  to.setCheckpointTs(number(storage.checkpoint_ts.load()));
  to.setLogBytes(storage.log_bytes);
  to.setCheckpointing(storage.checkpointing);
  set_stage(to.initLog(), pipeline.monitor().status(Role::log), pipeline.flow().at_log);
  set_seconds(to.initSyncSeconds(), storage.sync_us);
  if (const engine::Problem* const failure = storage.failure()) to.setFailure(failure->reason);
}

void set_trials(schema::Status::Builder status, const engine::Misses& misses,
                const engine::ProcedureSet& procedures) {
  std::vector<const std::string*> tried;
  for (const engine::ProcedureDefinition& each : procedures.definitions()) {
    if (!each.declares_keys && !each.signature.read_only) tried.push_back(&each.signature.name);
  }
  auto name = tried.begin();
  for (auto trials : status.initTrials(static_cast<unsigned>(tried.size()))) {
    trials.setProcedure(**name);
    trials.setMisses(misses.of(**name++));
  }
}

void set_calls(schema::Status::Builder status, const Traffic& traffic) {
  auto entry = traffic.outcomes().begin();
  for (auto calls : status.initCalls(static_cast<unsigned>(traffic.outcomes().size()))) {
    const auto& [procedure, outcomes] = *entry++;
    calls.setProcedure(procedure);
    calls.setCommitted(outcomes[number(engine::Status::committed)]);
    calls.setRejected(outcomes[number(engine::Status::rejected)]);
    calls.setFailed(outcomes[number(engine::Status::failed)]);
    calls.setRefused(outcomes[number(engine::Status::refused)]);
    calls.setUnknown(outcomes[number(engine::Status::unknown)]);
  }
}

}  // namespace

void set_status(schema::Status::Builder status, Pipeline& pipeline,
                const engine::ProcedureSet& procedures, const Traffic& traffic) {
  const Monitor& monitor = pipeline.monitor();
  const Flow& flow = pipeline.flow();
  status.setTs(number(pipeline.executed()));
  status.setRole("single");
  status.setVersions(pipeline.versions());
  status.setConnections(static_cast<unsigned>(traffic.count_connections()));
  status.setAutoBalance(monitor.balance() == config::Balance::automatic);
  set_stage(status.initGateway(), monitor.status(Role::gateway), traffic.count_waiting_calls());
  set_stage(status.initSequencer(), monitor.status(Role::sequencer), flow.at_sequencer);
  set_stage(status.initCc(), monitor.status(Role::cc), flow.at_cc);
  set_stage(status.initExecution(), monitor.status(Role::execution), flow.at_execution);
  status.setOldestTs(number(pipeline.oldest()));
  status.setWatermarkLag(pipeline.watermark_lag());
  status.setMemoryBytes(pipeline.memory().used_bytes());
  status.setMemoryLimitBytes(pipeline.memory().limit_bytes());
  status.setMemoryFull(pipeline.memory().is_reached());
  if (pipeline.storage() != nullptr) set_storage(status.initStorage(), pipeline);
  set_trials(status, pipeline.misses(), procedures);
  set_calls(status, traffic);
  set_seconds(status.initSequencedSeconds(), traffic.sequenced_us);
  set_seconds(status.initSnapshotSeconds(), traffic.snapshot_us);
  set_histogram(status.initBatchSizes(), flow.batch_sizes, 0, 14, 1);
}

void set_cluster(schema::Status::Builder status, const cluster::Standing& standing) {
  const cluster::View view = standing.view();
  const auto lag_of = [&](std::uint64_t ts) {
    return number(view.ts) - std::min(ts, number(view.ts));
  };
  status.setRole(standing.leads() ? "leader" : "follower");
  auto to = status.initCluster();
  to.setName(standing.cluster());
  to.setLeader(view.leader);
  to.setTrouble(view.trouble);
  to.setLag(lag_of(status.getTs()));
  to.setLogBytes(view.log_bytes);
  const cluster::View::Server* server = view.servers.data();
  for (auto each : to.initServers(static_cast<unsigned>(view.servers.size()))) {
    each.setAddress(server->address);
    each.setLag(lag_of(number(server++->ts)));
  }
}

}  // namespace bohm::actors
