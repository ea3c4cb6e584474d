// Serves the requests that are not calls: describe, status, scale and dump.
#pragma once

#include <functional>
#include <memory>
#include <vector>

#include "actors/gateway/connection.h"
#include "actors/gateway/limits.h"
#include "actors/gateway/mailbox.h"
#include "actors/pipeline.h"

namespace bohm::actors {

// For the gateway's thread, which must go on running the mailbox until idle().
class Control {
 public:
  struct Hooks {
    std::function<void(const ConnectionPtr&)> answered;  // Its outbox has grown.
    std::function<std::size_t()> connections;
  };

  Control(Pipeline& pipeline, const engine::ProcedureSet& procedures, const GatewayLimits& limits,
          std::shared_ptr<Mailbox> mailbox, Hooks hooks)
      : pipeline_(pipeline),
        procedures_(procedures),
        limits_(limits),
        mailbox_(std::move(mailbox)),
        hooks_(std::move(hooks)) {}

  // Answers the connection's request, or starts to: see `awaits_actor` and `dump`.
  void serve(const ConnectionPtr& connection);

  // Has the next rows of the connection's dump read, beside the pipeline.
  void continue_dump(const ConnectionPtr& connection);

  // From now on every request gets this for an answer, and so does a dump that is under way.
  void refuse_all(engine::Problem problem) { refusal_ = std::move(problem); }

  [[nodiscard]] bool idle() const { return awaited_ == 0; }

 private:
  void dispatch(const ConnectionPtr& connection);
  void scale(const ConnectionPtr& connection, schema::Scale::Reader scale);
  void open_dump(Connection& connection, std::string_view table);

  // Holds the connection up until the result is called, from any thread. `then` runs on ours.
  [[nodiscard]] std::function<void()> await(const ConnectionPtr& connection,
                                            std::function<void(Connection&)> then);

  Pipeline& pipeline_;
  const engine::ProcedureSet& procedures_;
  const GatewayLimits& limits_;
  std::shared_ptr<Mailbox> mailbox_;
  Hooks hooks_;
  std::optional<engine::Problem> refusal_;
  std::vector<std::weak_ptr<engine::TableReader>> dumps_;
  std::size_t awaited_ = 0;
};

}  // namespace bohm::actors
