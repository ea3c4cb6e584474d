#include "actors/gateway/changes.h"

#include <spdlog/spdlog.h>

#include "actors/gateway/responses.h"
#include "config/application.h"
#include "engine/base/limits.h"
#include "engine/base/text.h"
#include "engine/procedure/change.h"

namespace bohm::actors {

struct Changes::Job {
  ConnectionPtr connection;
  std::vector<config::SentFile> files;
  bool dry_run = false;
  bool allow_drop = false;
  std::function<void()> prepared;

  std::optional<engine::Problem> problem;
  engine::Change change;
  std::unique_ptr<engine::Admission> admission;  // Unless nothing is to be done.
  std::shared_ptr<engine::IndexBuild> index_build;
  engine::Timestamp ts{};

  void note(const engine::Answers& answers) {
    if (answers.abandoned() == nullptr) {
      ts = answers.preceding_ts();
    } else if (problem = *answers.abandoned(); problem->code == engine::Code::storage_failed) {
      problem->reason.insert(0, "a restart may or may not find this change made, since ");
    }
  }
};

void Changes::serve(const ConnectionPtr& connection, schema::Apply::Reader request) {
  constexpr std::size_t max_jobs = 16;
  if (jobs_.size() == max_jobs) {
    throw engine::CallError(engine::Code::bad_request,
                            fmt::format("{} changes are waiting already", max_jobs));
  }
  const auto job = std::make_shared<Job>(Job{connection});
  job->dry_run = request.getDryRun();
  job->allow_drop = request.getAllowDrop();
  for (const schema::Apply::File::Reader file : request.getFiles()) {
    const capnp::Text::Reader name = file.getName();
    const capnp::Text::Reader text = file.getText();
    job->files.push_back({{name.begin(), name.size()}, {text.begin(), text.size()}});
  }
  job->prepared = errands_.await(connection, [this, job](Connection&) { carry_out(job); });
  jobs_.push_back(job);
  if (jobs_.size() == 1) start_first();
}

void Changes::start_first() {
  Job& job = *jobs_.front();
  pipeline_.run_beside([this, &job, current = intake_.application()] { prepare(job, *current); },
                       std::exchange(job.prepared, nullptr));
}

// On a reader's thread.
void Changes::prepare(Job& job, const engine::Application& current) const {
  const auto refuse = [&](engine::Code code, std::string_view reason) {
    job.problem = {code, engine::clip(reason, engine::max_reason_bytes)};
  };
  try {
    job.change = engine::plan_change(current, config::parse_application(job.files, started_with_));
    if (!job.change.losses.empty() && !job.allow_drop) {
      refuse(engine::Code::would_lose_data,
             fmt::format("this would lose data: {}", fmt::join(job.change.losses, "; ")));
    } else if (!job.change.steps.empty()) {
      job.index_build = pipeline_.build_indexes(job.change.next);
      if (!job.dry_run) job.admission = pipeline_.admission(job.change.next);
    }
  } catch (const engine::CallError& error) {
    refuse(error.code(), error.what());
  } catch (const std::exception& error) {
    refuse(engine::Code::bad_application, error.what());
  }
}

void Changes::carry_out(const std::shared_ptr<Job>& job) {
  if (const engine::Problem* const failure = pipeline_.log_failure();
      failure != nullptr && job->admission) {
    job->problem = *failure;
    job->admission.reset();
  }
  if (!job->admission) {
    if (!job->dry_run) job->ts = pipeline_.executed();
    return answer(*job);
  }
  reads_.hold();
  auto done = errands_.await(job->connection, [this, job](Connection&) {
    if (!job->problem) {
      spdlog::info("{} has changed the application after {}: {}", job->connection->peer,
                   number(job->ts), fmt::join(job->change.steps, "; "));
    }
    intake_.end_change(!job->problem);
    reads_.resume();
    answer(*job);
  });
  intake_.begin_change(std::move(job->admission), std::move(job->index_build),
                       [&job = *job, done = std::move(done)](const engine::Answers& answers) {
                         job.note(answers);
                         done();
                       });
}

void Changes::answer(const Job& job) {
  if (job.problem && job.problem->code == engine::Code::no_leader) {
    job.connection->end_in_silence();  // The next leader may have the change.
  } else if (Stream& stream = job.connection->stream; stream.open() && job.problem) {
    append_error(stream.outbox(), *job.problem);
  } else if (stream.open()) {
    append_applied(stream.outbox(), job.ts, job.change.steps);
  }
  jobs_.pop_front();
  if (!jobs_.empty()) start_first();
}

}  // namespace bohm::actors
