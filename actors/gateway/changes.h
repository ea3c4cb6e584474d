// Serves `apply`: changes the application of the running server, one request at a time.
//
// The files are compiled, and new indexes filled, beside the pipeline. Then the gateway holds calls
// back while the sequencer changes over, and takes later ones in under the new application.
#pragma once

#include <deque>
#include <filesystem>
#include <memory>

#include "actors/gateway/errands.h"
#include "actors/gateway/intake.h"
#include "actors/gateway/reads.h"

namespace bohm::actors {

// For the gateway's thread.
class Changes {
 public:
  // `started_with` is the server's application file, near which it may find plugins.
  Changes(Pipeline& pipeline, std::filesystem::path started_with, Errands& errands, Intake& intake,
          Reads& reads)
      : pipeline_(pipeline),
        started_with_(std::move(started_with)),
        errands_(errands),
        intake_(intake),
        reads_(reads) {}

  void serve(const ConnectionPtr& connection, schema::Apply::Reader request);

 private:
  struct Job;

  void start_first();
  void prepare(Job& job, const engine::Application& current) const;
  void carry_out(const std::shared_ptr<Job>& job);
  void answer(const Job& job);

  Pipeline& pipeline_;
  std::filesystem::path started_with_;
  Errands& errands_;
  Intake& intake_;
  Reads& reads_;
  std::deque<std::shared_ptr<Job>> jobs_;  // The first is under way.
};

}  // namespace bohm::actors
