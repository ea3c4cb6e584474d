#include "tests/support/database.h"

#include <algorithm>
#include <future>

#include "engine/procedure/change.h"
#include "engine/storage/checkpoint_encoder.h"
#include "engine/storage/copies.h"

namespace bohm::test {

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

void Database::send(bool is_change) {
  constexpr std::size_t max_unanswered = 16;
  {
    std::unique_lock lock(mutex_);
    answered_.wait(lock, [&] { return unanswered_ < max_unanswered; });
    ++unanswered_;
  }
  pipeline_.submit(admission_->take([this, is_change](engine::Answers answers) {
    const std::lock_guard lock(mutex_);
    if (is_change && answers.abandoned() == nullptr) {
      changed_after_.push_back(number(answers.preceding_ts()));
    }
    while (answers.remaining() != 0) {
      const engine::Outcome outcome = answers.next();
      results_.push_back({outcome.status, outcome.code, number(outcome.ts), pack(outcome.value)});
      answered_ts_ = std::max(answered_ts_, number(outcome.ts));
    }
    --unanswered_;
    answered_.notify_all();
  }));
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

}  // namespace bohm::test
