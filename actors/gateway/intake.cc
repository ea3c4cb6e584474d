#include "actors/gateway/intake.h"

#include <spdlog/spdlog.h>

#include <algorithm>

#include "actors/gateway/responses.h"
#include "engine/base/limits.h"
#include "engine/procedure/builtins.h"

namespace bohm::actors {
namespace {

constexpr std::size_t response_bytes = 1U << 20U;  // A response ends once it is past this.
constexpr std::size_t refusal_bytes = 256;
constexpr std::size_t calls_between_clocks = 16;

void cut_off(Connection& connection) {
  if (connection.cut_off) return;
  spdlog::warn("closing {}: its results grew too fast to be held", connection.peer);
  connection.end_in_silence();
}

}  // namespace

Intake::Intake(Pipeline& pipeline, const GatewayLimits& limits, std::shared_ptr<Mailbox> mailbox,
               std::function<void(const ConnectionPtr&)> answered)
    : pipeline_(pipeline),
      limits_(limits),
      mailbox_(std::move(mailbox)),
      answered_(std::move(answered)),
      admission_(pipeline.admission()),
      traffic_(procedures()) {
  start_histories();
}

void Intake::start_histories() {
  histories_.clear();
  for (const engine::ProcedureDefinition& definition : procedures().definitions()) {
    histories_.push_back({.outcomes = &traffic_.of(definition.signature.name)});
  }
}

bool Intake::admit(const ConnectionPtr& connection, Connection::Clock::time_point deadline) {
  Request& request = *connection->request;
  const std::size_t room = std::min(limits_.max_expected_bytes - connection->expected_bytes,
                                    limits_.max_total_expected_bytes - expected_bytes_);
  largest_row_bytes_ = std::max(largest_row_bytes_, pipeline_.largest_row_bytes());

  if (request.at() && !refusal_) return false;

  const bool ordered = !request.root().getUnordered();
  bool rehearsed = false;
  const config::Token& token = *connection->token;
  Run run{connection, Connection::Clock::now()};
  do {
    const schema::Call::Reader call = request.call_ahead(0);
    const auto procedure = refusal_ ? std::nullopt : reader_.find(call, procedures(), token);
    if (procedure && procedures()[*procedure].signature.read_only) break;
    if (procedure == engine::get_procedure && pipeline_.log_failure() != nullptr) break;

    // A call that is found by trial must not fall behind its connection's later ones. If there are
    // none yet, they can wait for it. Otherwise all are rehearsed, in a submission of their own.
    if (procedure && !procedures()[*procedure].declares_keys && ordered && !rehearsed) {
      if (request.calls_left() == 1) {
        connection->awaits_trial = true;
      } else if (run.calls != 0) {
        break;
      } else {
        submit();
        admission_->keep_order();
        rehearsed = true;
      }
    }
    request.skip_calls(1);
    run.expected_bytes += add_call(call, procedure, token);
    counters_.push_back(procedure ? histories_[number(*procedure)].outcomes
                                  : &traffic_.of(refusal_ ? "" : reader_.name()));
    if (++run.calls % calls_between_clocks == 0 && Connection::Clock::now() > deadline) break;
  } while (request.has_calls() && !admission_->full() && run.expected_bytes < room);
  if (run.calls == 0) return false;

  run.ends_request = !request.has_calls();
  connection->unanswered_calls += run.calls;
  connection->expected_bytes += run.expected_bytes;
  expected_bytes_ += run.expected_bytes;
  runs_.push_back(std::move(run));
  if (admission_->full() || rehearsed) submit();
  return true;
}

// Returns the expected size of its answer.
std::size_t Intake::add_call(schema::Call::Reader call,
                             std::optional<engine::ProcedureId> procedure,
                             const config::Token& token) {
  if (!procedure) {
    engine::Problem problem = refusal_ ? *refusal_ : reader_.problem();
    if (problem.code != engine::Code::no_such_procedure || !reader_.read_arguments(call, token) ||
        reader_.id().empty()) {
      admission_->refuse(std::move(problem));
      return refusal_bytes;
    }
    // It may have run before its procedure was removed.
    admission_->refuse(std::move(problem),
                       engine::CallId::of(reader_.id(), reader_.name(), reader_.arguments()));
    return engine::max_result_bytes;
  }
  if (!reader_.read_arguments(call, token)) {
    admission_->refuse(reader_.problem());
    return refusal_bytes;
  }
  admission_->add(*procedure, reader_.arguments(), origin_of(call), reader_.id());
  if (procedure == engine::put_procedure) {  // A `get` may follow before the row is written.
    const auto& put = static_cast<const engine::Builtin&>(*procedures()[*procedure].procedure);
    largest_row_bytes_ = std::max(largest_row_bytes_, put.largest_row_bytes());
  }
  const std::size_t bytes = expected_bytes(*procedure);
  admission_->expect_result(bytes);
  return bytes;
}

void Intake::begin_change(std::unique_ptr<engine::Admission> admission,
                          std::shared_ptr<engine::IndexBuild> build,
                          std::function<void(engine::Answers)> answered) {
  submit();
  next_admission_ = std::move(admission);
  std::shared_ptr<engine::Submission> change = next_admission_->take(std::move(answered));
  change->index_build = std::move(build);
  pipeline_.submit(std::move(change));
}

// All earlier calls have been answered by now.
void Intake::end_change(bool is_made) {
  if (is_made) {
    admission_.swap(next_admission_);
    traffic_.follow(procedures());
    start_histories();
  }
  next_admission_.reset();
}

void Intake::follow_application() {
  if (pipeline_.application() == application()) return;
  next_admission_ = pipeline_.admission();
  end_change(true);
}

std::size_t Intake::expected_bytes(engine::ProcedureId procedure) const {
  const History& history = histories_[number(procedure)];
  if (history.largest_bytes == 0) return engine::max_result_bytes;
  const bool may_hold_rows = history.may_hold_rows || procedure == engine::get_procedure;
  return std::max(history.largest_bytes, may_hold_rows ? largest_row_bytes_ : 0);
}

void Intake::submit() {
  if (admission_->empty()) return;
  auto submission = admission_->take([this, mailbox = mailbox_](engine::Answers answers) {
    mailbox->post([this, answers = std::move(answers)]() mutable { deliver(answers); });
  });
  load_ += loads_.emplace_back(submission->load);
  pipeline_.submit(std::move(submission));
}

void Intake::deliver(engine::Answers& answers) {
  const Connection::Clock::time_point now = Connection::Clock::now();
  for (; answers.remaining() != 0; runs_.pop_front()) {
    const Run& run = runs_.front();
    traffic_.sequenced_us.add(now - run.admitted, run.calls);
    deliver_run(run, answers);
    run.connection->unanswered_calls -= run.calls;
    run.connection->expected_bytes -= run.expected_bytes;
    expected_bytes_ -= run.expected_bytes;
    answered_(run.connection);
  }
  load_ = loads_.size() == 1 ? 0 : load_ - loads_.front();  // Rounding must not add up.
  loads_.pop_front();
}

void Intake::deliver_run(const Run& run, engine::Answers& answers) {
  for (std::size_t left = run.calls; left != 0;) {
    std::size_t bytes = 0;
    for (; left != 0 && bytes < response_bytes; --left) {
      const engine::Outcome& outcome = outcomes_.emplace_back(answers.next());
      ++(*counters_.front())[number(outcome.status)];
      counters_.pop_front();
      const std::size_t size =
          outcome.value_dropped ? engine::max_result_bytes : wire_bytes(outcome);
      if (outcome.ts != engine::Timestamp{}) remember(outcome, size);
      if (outcome.value_dropped) {
        outcomes_.pop_back();
        send(*run.connection, std::exchange(bytes, 0), true);
        cut_off(*run.connection);
      } else if (outcome.code == engine::Code::no_leader) {  // The next leader may have the call.
        outcomes_.pop_back();
        send(*run.connection, std::exchange(bytes, 0), true);
        run.connection->end_in_silence();
      } else {
        bytes += size;
      }
    }
    send(*run.connection, bytes, left != 0 || !run.ends_request);
  }
}

void Intake::remember(const engine::Outcome& outcome, std::size_t bytes) {
  History& history = histories_[number(outcome.procedure)];
  history.largest_bytes = std::max(history.largest_bytes, bytes);
  history.may_hold_rows |=
      outcome.status == engine::Status::committed && outcome.value.has_payload();
}

void Intake::send(Connection& connection, std::size_t bytes, bool more) {
  if (connection.stream.open() && !connection.cut_off && !outcomes_.empty()) {
    append_outcomes(connection.stream.outbox(), outcomes_, bytes, more);
  }
  outcomes_.clear();
}

}  // namespace bohm::actors
