// Serves the calls that run on a snapshot: those of read-only procedures, and those on past states.
#pragma once

#include <deque>
#include <memory>
#include <vector>

#include "actors/gateway/call_reader.h"
#include "actors/gateway/errands.h"
#include "actors/gateway/limits.h"
#include "actors/gateway/traffic.h"
#include "actors/pipeline.h"

namespace bohm::actors {

// For the gateway's thread.
class Reads {
 public:
  Reads(Pipeline& pipeline, const GatewayLimits& limits, Errands& errands, Traffic& traffic)
      : pipeline_(pipeline), limits_(limits), errands_(errands), traffic_(traffic) {}

  // Runs the next calls of the connection's request, once a reader is free. The first must be such
  // a call, and all the connection's earlier ones answered.
  void serve(const ConnectionPtr& connection, const engine::ProcedureSet& procedures);

  // While the gateway knows of an application that the sequencer has yet to reach, reads wait.
  void hold() { held_ = true; }
  void resume();

  // Ends those of a connection that is closed, or those of all.
  void cancel(const Connection& connection);
  void stop();

 private:
  void take_calls(ReadJob& job, const Request& request, const engine::ProcedureSet& procedures);
  void count(const ReadJob& job);
  void start_waiting();

  Pipeline& pipeline_;
  const GatewayLimits& limits_;
  Errands& errands_;
  Traffic& traffic_;
  CallReader reader_;
  std::deque<std::shared_ptr<ReadJob>> waiting_;
  std::vector<std::unique_ptr<engine::SnapshotRunner>> runners_;
  std::vector<engine::SnapshotRunner*> free_runners_;
  std::vector<ReadJob*> running_;
  bool held_ = false;
  bool stopped_ = false;
};

}  // namespace bohm::actors
