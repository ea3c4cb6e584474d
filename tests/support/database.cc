#include "tests/support/database.h"

#include <algorithm>
#include <future>

#include "engine/procedure/change.h"
#include "engine/storage/checkpoint_encoder.h"
#include "engine/storage/copies.h"

namespace bohm::test {
namespace {

Result result_of(const engine::Outcome& outcome) {
  return {outcome.status, outcome.code, number(outcome.ts), pack(outcome.value)};
}

}  // namespace

config::Topology topology(std::size_t cc, std::size_t execution, std::size_t batch_transactions) {
  config::Topology made;
  made.listen = schema::Address::parse("127.0.0.1:0");
  made.stages.cc.threads = cc;
  made.stages.execution.threads = execution;
  made.stages.balance = config::Balance::manual;
  made.max_batch_transactions = batch_transactions;
  return made;
}

Rows read_rows(engine::TableReader& reader) {
  Rows rows;
  while (const engine::Row row = reader.next()) rows.push_back(pack(reader.table(), row));
  std::ranges::sort(rows);
  return rows;
}

Result run_on(engine::SnapshotRunner& opened, const Call& call) {
  return result_of(opened.run(call.procedure, call.args(), engine::Origin::typed));
}

Database::Database(const config::Topology& topology, const engine::Application& application,
                   engine::Environment environment)
    : pipeline_(topology, application, std::move(environment)), admission_(pipeline_.admission()) {}

void Database::submit(std::span<const Call> calls, bool keep_order) {
  for (const Call& call : calls) {
    if (keep_order) admission_->keep_order();
    admission_->add(admission_->procedures().find(call.procedure), call.args(),
                    engine::Origin::typed, call.id);
    if (admission_->full()) send();
  }
  if (!admission_->empty()) send();
}

void Database::change(const engine::Application& wanted) {
  admission_ = pipeline_.admission(plan_change(*admission_->application(), wanted).next);
  send(true);
}

Database::Prepared Database::prepare(const engine::Application& wanted) {
  {
    std::unique_lock lock(mutex_);
    answered_.wait(lock, [&] { return unanswered_changes_ == 0; });
  }
  const auto next = plan_change(*admission_->application(), wanted).next;
  return {next, pipeline_.build_indexes(next)};
}

std::optional<engine::Problem> Database::complete(Prepared change) {
  auto earlier = std::exchange(admission_, pipeline_.admission(change.next));
  send(true, std::move(change.build));
  std::unique_lock lock(mutex_);
  answered_.wait(lock, [&] { return unanswered_changes_ == 0; });
  if (refusal_) admission_ = std::move(earlier);
  return refusal_;
}

void Database::send(bool is_change, std::shared_ptr<engine::IndexBuild> build) {
  constexpr std::size_t max_unanswered = 16;
  {
    std::unique_lock lock(mutex_);
    answered_.wait(lock, [&] { return unanswered_ < max_unanswered; });
    ++unanswered_;
    if (is_change) ++unanswered_changes_;
  }
  auto submission = admission_->take([this, is_change](engine::Answers answers) {
    const std::lock_guard lock(mutex_);
    if (is_change) {
      --unanswered_changes_;
      refusal_.reset();
      if (answers.abandoned() != nullptr) refusal_ = *answers.abandoned();
      if (!refusal_) changed_after_.push_back(number(answers.preceding_ts()));
    }
    while (answers.remaining() != 0) {
      results_.push_back(result_of(answers.next()));
      answered_ts_ = std::max(answered_ts_, results_.back().ts);
    }
    --unanswered_;
    answered_.notify_all();
  });
  submission->index_build = std::move(build);
  pipeline_.submit(std::move(submission));
}

std::vector<Result> Database::results() {
  std::unique_lock lock(mutex_);
  answered_.wait(lock, [&] { return unanswered_ == 0; });
  return std::exchange(results_, {});
}

std::vector<Result> Database::run(const std::vector<Call>& calls) {
  submit(calls);
  return results();
}

Result Database::call(const std::string& procedure, engine::Values args) {
  return run({{procedure, args}}).back();
}

Database::Answered Database::answered() const {
  const std::lock_guard lock(mutex_);
  return {answered_ts_, changed_after_.size()};
}

actors::CheckpointResult Database::checkpoint() {
  const auto done = std::make_shared<std::promise<actors::CheckpointResult>>();
  std::future<actors::CheckpointResult> result = done->get_future();
  pipeline_.checkpoint([done](const actors::CheckpointResult& made) { done->set_value(made); });
  return result.get();
}

engine::Timestamp Database::back_up(engine::Directory& to) {
  engine::BackupWriter writer(to);
  const auto encoder = pipeline_.back_up();
  for (bool more = true; more;) {
    engine::ByteBuffer piece;
    more = encoder->next(piece);
    writer.append(piece.view());
  }
  return writer.finish();
}

void Database::scale(const actors::ScaleRequest& request) {
  const auto done = std::make_shared<std::promise<void>>();
  pipeline_.scale(request, [done] { done->set_value(); });
  done->get_future().wait();
}

Rows Database::rows(std::string_view table) { return read_rows(*pipeline_.read_table(table)); }

std::unique_ptr<engine::SnapshotRunner> Database::snapshot(std::optional<engine::Timestamp> at) {
  auto runner = pipeline_.snapshot_runner(std::chrono::minutes(1));
  runner->open(at);
  return runner;
}

}  // namespace bohm::test
