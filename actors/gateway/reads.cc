#include "actors/gateway/reads.h"

#include "actors/gateway/responses.h"
#include "engine/base/limits.h"
#include "engine/base/text.h"

namespace bohm::actors {

// Calls that share a snapshot. It has its own copy of them, since its connection may be closed.
struct ReadJob {
  static constexpr std::size_t max_calls = 256;
  static constexpr std::size_t max_bytes = 1U << 20U;  // Of arguments, and of answers.
  static constexpr std::chrono::milliseconds time_slice{10};

  struct Call {
    std::string procedure;
    engine::Origin origin;
    std::string packed_args;
    std::optional<engine::Problem> refusal;
  };

  // On a reader's thread. It answers at least one call.
  void run() {
    const auto deadline = Connection::Clock::now() + time_slice;
    std::optional<engine::Problem> refusal;
    try {
      runner->open(at);
    } catch (const engine::CallError& error) {
      refusal = {error.code(), error.what()};
    }
    do {
      const Call& call = calls[outcomes.size()];
      const std::optional<engine::Problem>& problem = refusal ? refusal : call.refusal;
      keep(problem
               ? engine::Outcome{engine::Status::refused, problem->code, {}, {}, problem->reason}
               : run_one(call));
    } while (outcomes.size() < calls.size() && bytes < max_bytes &&
             Connection::Clock::now() < deadline);
    runner->close();

    auto value = engine::PackedValues(values.view()).begin();
    for (engine::Outcome& outcome : outcomes) outcome.value = *value++;
  }

  [[nodiscard]] engine::Outcome run_one(const Call& call) {
    engine::PackedValues(call.packed_args).unpack(args);
    return runner->run(call.procedure, args, call.origin);
  }

  void keep(const engine::Outcome& outcome) {
    bytes += wire_bytes(outcome);
    engine::ValueWriter(values).add(outcome.value);
    outcomes.push_back(outcome);
  }

  // A read has no effect, so one that a cluster's server has had to give up can run elsewhere.
  [[nodiscard]] bool is_for_another_server() const {
    return in_cluster && std::ranges::any_of(outcomes, [](const engine::Outcome& outcome) {
             return outcome.code == engine::Code::no_leader ||
                    outcome.code == engine::Code::shutting_down;
           });
  }

  void forget_answered() {
    calls.erase(calls.begin(), calls.begin() + std::ssize(outcomes));
    outcomes.clear();
    values.clear();
    bytes = 0;
  }

  std::optional<engine::Timestamp> at;
  bool in_cluster = false;
  std::vector<Call> calls;
  const Connection* connection = nullptr;
  Connection::Clock::time_point taken = Connection::Clock::now();
  std::function<void()> done;
  engine::SnapshotRunner* runner = nullptr;

  std::vector<engine::Value> args;
  std::vector<engine::Outcome> outcomes;
  engine::ByteBuffer values;
  std::size_t bytes = 0;
};

void Reads::serve(const ConnectionPtr& connection, const engine::ProcedureSet& procedures) {
  Request& request = *connection->request;
  std::shared_ptr<ReadJob> job = std::move(request.unfinished_reads);
  if (!job) {
    job = std::make_shared<ReadJob>();
    job->connection = connection.get();
    job->at = request.at();
    job->in_cluster = request.in_cluster;
    take_calls(*job, request, procedures);
  }
  job->done = errands_.await(connection, [this, job](Connection& asker) {
    if (std::erase(running_, job.get()) != 0) free_runners_.push_back(job->runner);
    start_waiting();
    if (!asker.stream.open()) return;
    if (job->is_for_another_server())
      return asker.end_with(
          {{engine::Code::no_leader, "this server is leaving its cluster, or no longer leads it"}});
    count(*job);
    asker.request->skip_calls(job->outcomes.size());
    append_outcomes(asker.stream.outbox(), job->outcomes, job->bytes, asker.request->has_calls());
    job->forget_answered();
    asker.request->reads_next = !job->calls.empty();
    if (!job->calls.empty()) asker.request->unfinished_reads = job;
    if (!asker.request->has_calls()) asker.finish_request();
  });
  waiting_.push_back(job);
  start_waiting();
}

void Reads::take_calls(ReadJob& job, const Request& request,
                       const engine::ProcedureSet& procedures) {
  const config::Token& token = *job.connection->token;
  engine::ByteBuffer packed;
  for (std::size_t bytes = 0; bytes < ReadJob::max_bytes && job.calls.size() < ReadJob::max_calls &&
                              job.calls.size() < request.calls_left();) {
    const schema::Call::Reader call = request.call_ahead(job.calls.size());
    const std::optional<engine::ProcedureId> id = reader_.find(call, procedures, token);
    const bool reads = id && (procedures[*id].signature.read_only ||
                              (request.is_for_follower && id == engine::get_procedure));
    if (!job.at && !job.calls.empty() && !reads) return;

    ReadJob::Call& copy = job.calls.emplace_back();
    if (!id || !reader_.read_arguments(call, token)) {
      copy.procedure = reader_.name().substr(0, engine::max_name_bytes + 1);
      copy.refusal = reader_.problem();
      continue;
    }
    packed.clear();
    for (const engine::Value& value : reader_.arguments()) engine::ValueWriter(packed).add(value);
    copy = {procedures[*id].signature.name, origin_of(call), std::string(packed.view())};
    bytes += packed.size();
  }
}

void Reads::count(const ReadJob& job) {
  traffic_.snapshot_us.add(Connection::Clock::now() - job.taken, job.outcomes.size());
  for (std::size_t at = 0; at < job.outcomes.size(); ++at) {
    ++traffic_.of(job.calls[at].procedure)[number(job.outcomes[at].status)];
  }
}

void Reads::start_waiting() {
  for (; !held_ && !waiting_.empty(); waiting_.pop_front()) {
    if (free_runners_.empty()) {
      if (runners_.size() == limits_.max_snapshots) return;
      runners_.push_back(pipeline_.snapshot_runner(limits_.max_read_time));
      free_runners_.push_back(runners_.back().get());
    }
    ReadJob& job = *waiting_.front();
    job.runner = free_runners_.back();
    free_runners_.pop_back();
    job.runner->set_stopped(stopped_);
    running_.push_back(&job);
    pipeline_.run_beside([&job] { job.run(); }, std::exchange(job.done, nullptr));
  }
}

void Reads::resume() {
  held_ = false;
  start_waiting();
}

void Reads::cancel(const Connection& connection) {
  for (const ReadJob* const job : running_) {
    if (job->connection == &connection) job->runner->set_stopped(true);
  }
  const auto job = std::ranges::find(waiting_, &connection, &ReadJob::connection);
  if (job == waiting_.end()) return;
  std::exchange((*job)->done, nullptr)();
  waiting_.erase(job);
}

void Reads::stop() {
  stopped_ = true;
  for (const auto& runner : runners_) runner->set_stopped(true);
}

}  // namespace bohm::actors
