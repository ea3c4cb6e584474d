#include "tests/support/database.h"

#include <algorithm>
#include <future>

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

void Database::submit(std::span<const Call> calls) {
  for (const Call& call : calls) {
    admission_->add(admission_->procedures().find(call.procedure), call.args());
    if (admission_->full()) send();
  }
  if (!admission_->empty()) send();
}

void Database::send() {
  constexpr std::size_t max_unanswered = 16;
  {
    std::unique_lock lock(mutex_);
    answered_.wait(lock, [&] { return unanswered_ < max_unanswered; });
    ++unanswered_;
  }
  pipeline_.submit(admission_->take([this](engine::Answers answers) {
    const std::lock_guard lock(mutex_);
    while (answers.remaining() != 0) {
      const engine::Outcome outcome = answers.next();
      results_.push_back({outcome.status, outcome.code, number(outcome.ts), pack(outcome.value)});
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

void Database::scale(const actors::ScaleRequest& request) {
  const auto done = std::make_shared<std::promise<void>>();
  pipeline_.scale(request, [done] { done->set_value(); });
  done->get_future().wait();
}

Rows Database::rows(std::string_view table) { return read_rows(*pipeline_.read_table(table)); }

}  // namespace bohm::test
