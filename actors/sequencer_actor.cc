#include <algorithm>
#include <deque>
#include <optional>

#include "actors/actor.h"
#include "actors/balancer.h"
#include "actors/checkpoints.h"

namespace bohm::actors {
namespace {

using Mode = engine::Sequencer::Mode;

bool has_refusals(const std::shared_ptr<engine::Submission>& submission) {
  return !submission->refusals.empty();
}

// A leader that has been deposed may have refused calls by an application that is out of date.
void withdraw_refusals_if_deposed(engine::Submission& submission) {
  submission.on_answers = [&refusals = submission.refusals,
                           pass_on = std::move(submission.on_answers)](engine::Answers answers) {
    const engine::Problem* const problem = answers.abandoned();
    if (problem != nullptr && problem->code == engine::Code::no_leader) {
      for (auto& refusal : refusals) refusal.problem = *problem;
    }
    pass_on(std::move(answers));
  };
}

// It also starts and stops the workers, since only it knows when no batch is among them.
class SequencerActor final : public Actor<SequencerHandle> {
 public:
  SequencerActor(caf::actor_config& config, Shared* shared, const config::Topology& topology,
                 engine::Sequencer::Mode mode, engine::Environment environment)
      : Actor(config),
        shared_(*shared),
        sequencer_(std::in_place, shared->store, shared->limits, shared->misses,
                   engine::Sequencer::Settings{
                       {topology.stages.cc.threads, topology.stages.execution.threads},
                       topology.history,
                       topology.keep_ids,
                       mode,
                       topology.cluster.has_value()},
                   std::move(environment)),
        balancer_(topology.stages) {}

 private:
  behavior_type make_behavior() override {
    thread_.emplace(shared_.monitor, Role::sequencer, 0);
    employ(sequencer_->layout());
    send(this, Tick{});
    const auto then_advance = [this]<class Message>(void (SequencerActor::*handle)(Message&)) {
      return [this, handle](Message& message) {
        (this->*handle)(message);
        advance();
      };
    };
    return {then_advance(&SequencerActor::on_submit),
            then_advance(&SequencerActor::on_executed),
            then_advance(&SequencerActor::on_rescale),
            then_advance(&SequencerActor::on_settled),
            then_advance(&SequencerActor::on_tick),
            then_advance(&SequencerActor::on_start_logging),
            then_advance(&SequencerActor::on_lead),
            then_advance(&SequencerActor::on_logged),
            then_advance(&SequencerActor::on_log_failed),
            then_advance(&SequencerActor::on_checkpoint),
            then_advance(&SequencerActor::on_checkpointed),
            then_advance(&SequencerActor::on_stop)};
  }

  void on_submit(Submit& message) {
    if (leads_ && has_refusals(message.submission))
      withdraw_refusals_if_deposed(*message.submission);
    sequencer_->enqueue(std::move(message.submission));
  }
  void on_executed(Executed& message) {
    --shared_.execution_backlog;
    sequencer_->finish(message.batch);
  }
  void on_rescale(Rescale& message) { rescales_.push_back(std::move(message)); }
  void on_settled(Settled&) { --unsettled_; }
  void on_stop(Stop&) { stopping_ = true; }

  void on_start_logging(StartLogging& message) {
    sequencer_->change_mode(message.follows ? Mode::following : Mode::logging);
    log_ = spawn_log(system(), shared_, this, std::move(message.from.log));
    checkpoints_.emplace(system(), shared_, this, log_, message);
  }
  void on_lead(Lead& message) {
    if (!message.log) return give_up_log();
    leads_ = true;
    sequencer_->change_mode(Mode::logging);
    send(log_, std::move(message));
  }
  void give_up_log() {
    has_given_up_ = true;
    sequencer_->fail({engine::Code::no_leader, "the leader's disk does not answer"});
    send(log_, Append{});  // So it fails, and with it the checkpoints that are asked for.
  }
  void on_logged(Logged& message) {
    if (unconfirmed_ && unconfirmed_->durable) unconfirmed_.reset();
    sequencer_->retire_finished();
    if (checkpoints_) checkpoints_->on_logged(message);
  }
  void on_log_failed(LogFailed&) {
    engine::Problem problem = *shared_.storage.failure();
    if (leads_) problem.code = engine::Code::no_leader;  // Whatever the cause, clients move on.
    sequencer_->fail(std::move(problem));
  }
  void on_checkpoint(Checkpoint& message) { checkpoints_->request(std::move(message.done)); }
  void on_checkpointed(Checkpointed& message) { checkpoints_->on_checkpointed(message.result); }

  void on_tick(Tick&) {
    delayed_send(this, Monitor::sample_period, Tick{});
    Usage usage = shared_.monitor.sample();
    const std::uint64_t executed = number(shared_.store.watermark().executed());
    usage.transactions = executed - std::exchange(sampled_at_, executed);

    // Many clients with a call each make a stream of small batches, where wake-ups are the cost.
    constexpr std::uint64_t many_batches = 100;
    constexpr std::uint64_t small_batch = 100;
    const std::uint64_t batches = std::exchange(batches_, 0);
    shared_.monitor.set_patient(batches >= many_batches && usage.transactions >= 2 * batches &&
                                usage.transactions <= small_batch * batches);

    const engine::Sequencer::Queues queues = sequencer_->queues();
    shared_.flow.at_sequencer = queues.sequencer;
    shared_.flow.at_cc = queues.cc;
    shared_.flow.at_execution = queues.execution;
    shared_.flow.at_log = queues.log + (unconfirmed_ ? 1 : 0);

    if (log_ && !std::exchange(has_appended_, false)) append(nullptr);
    if (stopping_ || !rescales_.empty()) return;
    if (const auto batch = sequencer_->idle_batch()) lay_out(batch);
    if (shared_.monitor.balance() != config::Balance::automatic) return;
    if (const auto layout = balancer_.advise(usage, sequencer_->layout())) {
      rescales_.push_back({{layout->cc, layout->execution, config::Balance::automatic}, [] {}});
    }
  }

  // Calls get a turn after each rescaling, however many more are asked for.
  void advance() {
    advance_checkpoints();
    do {
      if (!rescales_.empty() && !advance_rescale()) return;
      while (const auto batch = sequencer_->next_batch()) lay_out(batch);
    } while (!rescales_.empty());
    if (stopping_ && sequencer_->idle()) advance_stop();
  }

  void advance_checkpoints() {
    if (!checkpoints_ || !checkpoints_->is_due()) return;
    if (has_given_up_) return;  // The log may have more than the rows.
    append(nullptr);
    checkpoints_->begin();
  }

  // Waits for the batches in flight, changes the workers, and waits for them. True once it is done.
  bool advance_rescale() {
    if (!sequencer_->drained() || unsettled_ != 0) return false;
    const ScaleRequest& request = rescales_.front().request;
    const engine::Layout layout{request.cc != 0 ? request.cc : cc_.size(),
                                request.execution != 0 ? request.execution : executors_->size()};
    if (layout != sequencer_->layout()) {
      sequencer_->change_layout(layout);
      employ(layout);
      return false;
    }
    shared_.monitor.set_stages(layout.cc, layout.execution, request.balance);
    balancer_.restart();
    rescales_.front().done();
    rescales_.pop_front();
    return true;
  }

  // A last checkpoint leaves nothing to replay.
  void advance_stop() {
    if (checkpoints_) {
      if (!std::exchange(has_asked_for_last_, true)) checkpoints_->request([](const auto&) {});
      advance_checkpoints();
      if (!checkpoints_->idle()) return;
      checkpoints_.reset();
      append(nullptr);
      send(std::exchange(log_, nullptr), Stop{});
      ++unsettled_;
    }
    employ({0, 0});
    if (unsettled_ != 0) return;
    unconfirmed_.reset();
    sequencer_.reset();
    thread_.reset();
    quit();
  }

  void lay_out(const std::shared_ptr<engine::Batch>& batch) {
    ++batches_;
    if (!batch->tasks().empty()) shared_.flow.batch_sizes.add(batch->tasks().size());
    if (!batch->durable) {
      append(batch);
    } else if (leads_ && std::ranges::any_of(batch->submissions(), has_refusals)) {
      batch->durable = false;  // It has nothing to log, but the log can tell who leads.
      send(log_, Append{{}, unconfirmed_ = batch});
    }
    for (const CcHandle& worker : cc_) send(worker, LayOut{batch, executors_});
  }

  // Outcomes go to the log with the next batch, or by themselves if none comes.
  void append(std::shared_ptr<engine::Batch> batch) {
    Append message{sequencer_->take_answered(), std::move(batch)};
    if (message.batch) {
      has_appended_ = true;
      checkpoints_->on_appended();
    }
    if (message.batch || !message.answered.empty()) send(log_, std::move(message));
  }

  void employ(engine::Layout layout) {
    resize(cc_, layout.cc, spawn_cc);
    auto executors = *executors_;
    resize(executors, layout.execution, spawn_execution);
    executors_ = std::make_shared<const std::vector<ExecutionHandle>>(std::move(executors));
  }

  template <class WorkerHandle, class Spawn>
  void resize(std::vector<WorkerHandle>& workers, std::size_t count, Spawn spawn_worker) {
    for (; workers.size() < count; ++unsettled_) {
      workers.push_back(spawn_worker(system(), shared_, this, workers.size()));
    }
    for (; workers.size() > count; ++unsettled_) {
      send(workers.back(), Stop{});
      workers.pop_back();
    }
  }

  Shared& shared_;
  std::optional<Monitor::Thread> thread_;
  std::optional<engine::Sequencer> sequencer_;
  Balancer balancer_;
  std::uint64_t sampled_at_ = 0;  // A timestamp.
  std::uint64_t batches_ = 0;     // Since then.

  std::vector<CcHandle> cc_;
  std::shared_ptr<const std::vector<ExecutionHandle>> executors_ =
      std::make_shared<const std::vector<ExecutionHandle>>();
  std::size_t unsettled_ = 0;  // Workers that are starting or stopping.
  std::deque<Rescale> rescales_;
  bool stopping_ = false;

  LogHandle log_;                               // Null without storage.
  bool leads_ = false;                          // A cluster.
  bool has_appended_ = false;                   // Since the last tick.
  bool has_given_up_ = false;                   // On the log.
  std::shared_ptr<engine::Batch> unconfirmed_;  // The last of only refusals, while at the log.
  std::optional<Checkpoints> checkpoints_;
  bool has_asked_for_last_ = false;
};

}  // namespace

SequencerHandle spawn_sequencer(caf::actor_system& system, Shared& shared,
                                const config::Topology& topology, engine::Sequencer::Mode mode,
                                engine::Environment environment) {
  return system.spawn<SequencerActor, caf::detached>(&shared, topology, mode,
                                                     std::move(environment));
}

}  // namespace bohm::actors
