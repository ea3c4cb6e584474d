// Decides, for a server in a cluster, which requests it may serve, and sends the others on.
//
// A leader's writes need no care here, since the log refuses one that has been deposed. Its reads
// of a snapshot pass no log, so each waits until etcd has confirmed the lead.
#pragma once

#include "actors/cluster/standing.h"
#include "actors/gateway/errands.h"
#include "actors/gateway/intake.h"

namespace bohm::actors {

// For the gateway's thread.
class Usher {
 public:
  Usher(cluster::Standing& standing, Intake& intake, Errands& errands)
      : standing_(standing), intake_(intake), errands_(errands) {}

  // Whether the next step of the connection's request may be served now. If not, the connection
  // is waiting, or ending.
  [[nodiscard]] bool lets_pass(const ConnectionPtr& connection);

  void send_away(Connection& connection);
  void stop() { is_stopping_ = true; }  // It sends every request away.

 private:
  [[nodiscard]] bool is_for_follower(const Connection& connection);

  cluster::Standing& standing_;
  Intake& intake_;
  Errands& errands_;
  CallReader reader_;
  bool has_led_ = false;
  bool is_stopping_ = false;
};

}  // namespace bohm::actors
