// Serves the requests that are not calls: describe, status, scale, dump, apply, checkpoint and
// backup.
#pragma once

#include <functional>
#include <memory>
#include <vector>

#include "actors/gateway/changes.h"

namespace bohm::actors {

// For the gateway's thread.
class Control {
 public:
  Control(Pipeline& pipeline, const GatewayLimits& limits, Errands& errands, Intake& intake,
          Changes& changes, const cluster::Standing* standing)
      : pipeline_(pipeline),
        limits_(limits),
        errands_(errands),
        intake_(intake),
        changes_(changes),
        standing_(standing) {}

  // Answers the connection's request, or starts to: see `awaits_actor` and `download`.
  void serve(const ConnectionPtr& connection);

  // Has the next piece of the connection's download read, beside the pipeline.
  void continue_download(const ConnectionPtr& connection);

  // From now on every request gets this for an answer, and so does a download that is under way.
  void refuse_all(engine::Problem problem) { refusal_ = std::move(problem); }

 private:
  void dispatch(const ConnectionPtr& connection);
  void scale(const ConnectionPtr& connection, schema::Scale::Reader scale);
  void checkpoint(const ConnectionPtr& connection);
  void check_room_for_download();
  void start_download(Connection& connection, Download download);
  void send_status(Connection& connection);

  Pipeline& pipeline_;
  const GatewayLimits& limits_;
  Errands& errands_;
  Intake& intake_;
  Changes& changes_;
  const cluster::Standing* standing_;
  std::optional<engine::Problem> refusal_;
  std::vector<std::weak_ptr<Download>> downloads_;
};

}  // namespace bohm::actors
