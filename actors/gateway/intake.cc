#include "actors/gateway/intake.h"

#include <algorithm>

#include "actors/gateway/responses.h"
#include "engine/base/limits.h"

namespace bohm::actors {
namespace {

constexpr std::size_t response_bytes = 1U << 20U;  // A response ends once it is past this.
constexpr std::size_t refusal_bytes = 256;

}  // namespace

Intake::Intake(Pipeline& pipeline, const GatewayLimits& limits, std::shared_ptr<Mailbox> mailbox,
               std::function<void(const ConnectionPtr&)> answered)
    : pipeline_(pipeline),
      limits_(limits),
      mailbox_(std::move(mailbox)),
      answered_(std::move(answered)),
      admission_(pipeline.admission()),
      histories_(admission_->procedures().definitions().size()) {}

void Intake::admit(const ConnectionPtr& connection) {
  Request& request = *connection->request;
  const std::size_t room = std::min(limits_.max_expected_bytes - connection->expected_bytes,
                                    limits_.max_total_expected_bytes - expected_bytes_);
  largest_row_bytes_ = std::max(largest_row_bytes_, pipeline_.largest_row_bytes());

  Run run{connection};
  do {
    const schema::Call::Reader call = request.take_call();
    std::optional<engine::ProcedureId> procedure;
    if (refusal_) {
      admission_->refuse(*refusal_);
    } else {
      const std::size_t before = admission_->argument_bytes();
      procedure = reader_.admit(call, *admission_);
      if (procedure == engine::put_procedure) {  // A `get` may follow before the row is written.
        largest_row_bytes_ = std::max(largest_row_bytes_, admission_->argument_bytes() - before);
      }
    }
    run.expected_bytes += procedure ? expected_bytes(*procedure) : refusal_bytes;
    ++run.calls;
  } while (request.has_calls() && !admission_->full() && run.expected_bytes < room);

  run.ends_request = !request.has_calls();
  connection->unanswered_calls += run.calls;
  connection->expected_bytes += run.expected_bytes;
  expected_bytes_ += run.expected_bytes;
  runs_.push_back(std::move(run));
  if (admission_->full()) submit();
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
  for (; answers.remaining() != 0; runs_.pop_front()) {
    const Run& run = runs_.front();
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
    outcomes_.clear();
    std::size_t bytes = 0;
    for (; left != 0 && bytes < response_bytes; --left) {
      const engine::Outcome& outcome = outcomes_.emplace_back(answers.next());
      const std::size_t size = wire_bytes(outcome);
      bytes += size;
      if (outcome.ts == engine::Timestamp{}) continue;
      History& history = histories_[number(outcome.procedure)];
      history.largest_bytes = std::max(history.largest_bytes, size);
      history.may_hold_rows |=
          outcome.status == engine::Status::committed && outcome.value.has_payload();
    }
    Stream& stream = run.connection->stream;
    if (stream.open())
      append_outcomes(stream.outbox(), outcomes_, bytes, left != 0 || !run.ends_request);
  }
}

}  // namespace bohm::actors
