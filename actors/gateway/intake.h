// Takes the calls of all connections into the pipeline, as much as it has room for, and gives each
// answer to the connection that asked.
#pragma once

#include <deque>
#include <functional>
#include <memory>
#include <vector>

#include "actors/gateway/call_reader.h"
#include "actors/gateway/connection.h"
#include "actors/gateway/limits.h"
#include "actors/gateway/mailbox.h"
#include "actors/gateway/traffic.h"
#include "actors/pipeline.h"

namespace bohm::actors {

// For the gateway's thread, which must go on running the mailbox until idle().
class Intake {
 public:
  // `answered` is told of each connection whose outbox has grown.
  Intake(Pipeline& pipeline, const GatewayLimits& limits, std::shared_ptr<Mailbox> mailbox,
         std::function<void(const ConnectionPtr&)> answered);

  [[nodiscard]] bool has_room() const {
    return !next_admission_ && load_ < Pipeline::max_unanswered_load &&
           expected_bytes_ < limits_.max_total_expected_bytes;
  }
  [[nodiscard]] Traffic& traffic() { return traffic_; }
  [[nodiscard]] bool idle() const { return runs_.empty(); }
  [[nodiscard]] const engine::ProcedureSet& procedures() const { return admission_->procedures(); }

  [[nodiscard]] const std::shared_ptr<const engine::Application>& application() const {
    return admission_->application();
  }

  // Takes one or more calls from the connection's request, and stops soon after `deadline`, since
  // a procedure's `keys` may be slow. Returns false if the first is to run on a snapshot instead.
  [[nodiscard]] bool admit(const ConnectionPtr& connection, Connection::Clock::time_point deadline);

  // Asks for a change to the application of `admission`. `answered` is called on the sequencer's
  // thread. No call is taken in until end_change(), since the change may yet be refused.
  void begin_change(std::unique_ptr<engine::Admission> admission,
                    std::shared_ptr<engine::IndexBuild> build,
                    std::function<void(engine::Answers)> answered);
  void end_change(bool is_made);

  // For a follower, whose application the log changes. No call may be in the pipeline.
  void follow_application();

  // Sends off what has been admitted. A full submission goes by itself.
  void submit();

  // From now on every call gets this for an answer.
  void refuse_all(engine::Problem problem) { refusal_ = std::move(problem); }

 private:
  // Calls of one request that lie together in one submission.
  struct Run {
    ConnectionPtr connection;
    Connection::Clock::time_point admitted;
    std::size_t calls = 0;
    std::size_t expected_bytes = 0;
    bool ends_request = false;
  };

  // What a procedure's answers have been like, which is all that can be known of the next one.
  struct History {
    std::size_t largest_bytes = 0;  // Zero before the first.
    bool may_hold_rows = false;
    Traffic::Outcomes* outcomes = nullptr;
  };

  [[nodiscard]] std::size_t add_call(schema::Call::Reader call,
                                     std::optional<engine::ProcedureId> procedure,
                                     const config::Token& token);
  void start_histories();
  [[nodiscard]] std::size_t expected_bytes(engine::ProcedureId procedure) const;
  void deliver(engine::Answers& answers);
  void deliver_run(const Run& run, engine::Answers& answers);
  void remember(const engine::Outcome& outcome, std::size_t bytes);
  void send(Connection& connection, std::size_t bytes, bool more);  // All of `outcomes_`.

  Pipeline& pipeline_;
  const GatewayLimits& limits_;
  std::shared_ptr<Mailbox> mailbox_;
  std::function<void(const ConnectionPtr&)> answered_;
  std::unique_ptr<engine::Admission> admission_;
  std::unique_ptr<engine::Admission> next_admission_;
  CallReader reader_;
  Traffic traffic_;
  std::optional<engine::Problem> refusal_;

  std::deque<Run> runs_;                     // Not yet answered, in order.
  std::deque<double> loads_;                 // Of their submissions.
  std::deque<Traffic::Outcomes*> counters_;  // Of their calls.
  double load_ = 0;
  std::size_t expected_bytes_ = 0;

  std::vector<History> histories_;  // By procedure.
  std::size_t largest_row_bytes_ = 0;
  std::vector<engine::Outcome> outcomes_;
};

}  // namespace bohm::actors
