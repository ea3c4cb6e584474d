#include "engine/execution/executor.h"

#include <chrono>
#include <thread>

#include "engine/base/check.h"

namespace bohm::engine {
namespace {

// With more than this put aside, the next tasks most likely wait on the same chain.
constexpr std::size_t max_put_aside = 8;

// The awaited worker may be busy for long, or be waiting for this very core.
void back_off(std::size_t round) {
  constexpr std::size_t spin_rounds = 8;
  constexpr std::size_t yield_rounds = 64;
  if (round < spin_rounds) {
    for (std::size_t spin = 0; spin < 16; ++spin) pause_in_spin();
  } else if (round < yield_rounds) {
    std::this_thread::yield();
  } else {
    std::this_thread::sleep_for(std::chrono::microseconds(50));
  }
}

Timestamp unfilled_input(std::span<const Access> accesses, std::size_t& known_filled) {
  for (std::size_t at = known_filled; at < accesses.size(); ++at) {
    const Version* const before = accesses[at].before;
    if (before != nullptr && before->state() == Version::State::unfilled &&
        accesses[at].key.intent != Intent::overwrite) {
      known_filled = at;
      return before->ts();
    }
  }
  return {};
}

Batch& batch_of(Timestamp ts, Batch& current) {
  if (ts >= current.first_ts()) return current;
  auto earlier = current.earlier.rbegin();
  while (earlier != current.earlier.rend() && (*earlier)->first_ts() > ts) ++earlier;
  BOHM_CHECK(earlier != current.earlier.rend());
  return **earlier;
}

}  // namespace

bool Executor::process(Batch& batch) {
  std::size_t shares = 0;
  for (; const std::optional<Batch::Share> share = batch.take_share(); ++shares) {
    if (shares == 0) attempt_.begin_batch(batch);  // Only a share keeps the earlier batches alive.
    run_share(batch, *share);
  }
  await_put_aside(batch, 0);
  recycler_.finish_batch();
  return batch.report_complete(shares);
}

void Executor::run_share(Batch& batch, Batch::Share share) {
  const std::span<Task> tasks = batch.tasks();
  const std::size_t first = tasks[share.begin].accesses_begin;
  const bool has_bodies = store_.has_bodies();
  const bool alone = batch.layout().execution == 1;
  const bool prefetching = batch.tuning().prefetch;
  prefetcher_.start(batch.accesses().subspan(first, tasks[share.end - 1].accesses_end - first),
                    has_bodies && prefetching);
  for (std::size_t position = share.begin; position < share.end; ++position) {
    if (prefetching) {
      prefetcher_.approach(batch.accesses(tasks[position]));
      attempt_.trial_prefetcher().approach(batch, position, share.end);
    }
    if (alone) {
      run_alone(batch, position);
    } else if (!evaluate(batch, position)) {
      put_aside_.push_back(position);
      await_put_aside(batch, max_put_aside);
      continue;
    }
    if (has_bodies) recycler_.offer(batch, position);
  }
}

// The only worker takes the tasks in order, so it has nothing to claim and nothing to wait for.
void Executor::run_alone(Batch& batch, std::size_t position) {
  const Timestamp awaited = attempt_.run(batch, position);
  BOHM_CHECK(awaited == Timestamp{});
  batch.tasks()[position].shared_state().store(Task::State::complete, std::memory_order_relaxed);
}

void Executor::await_put_aside(Batch& batch, std::size_t tolerated) {
  for (std::size_t round = 0; put_aside_.size() > tolerated; ++round) {
    if (round != 0) back_off(round);
    const auto done = [&](std::size_t position) { return evaluate(batch, position); };
    if (std::erase_if(put_aside_, done) != 0) round = 0;
  }
}

bool Executor::evaluate(Batch& batch, std::size_t position) {
  stack_.clear();
  Frame frame{&batch, position};
  for (;;) {
    Timestamp producer{};
    switch (try_run(frame, producer)) {
      case Progress::busy:
        return false;
      case Progress::needs_input: {
        stack_.push_back(frame);
        Batch& home = batch_of(producer, batch);
        frame = {&home, number(producer) - number(home.first_ts())};
        break;
      }
      case Progress::complete:
        if (stack_.empty()) return true;
        frame = stack_.back();
        stack_.pop_back();
    }
  }
}

// A task's versions may be looked at only under its claim, which keeps its batch unfinished:
//
//   worker 1, in batch 8              worker 2, in batch 7          CC, in batch 9
//   sees a task of 7 unprocessed
//                                     runs it, finishes batch 7
//                                                                   reuses the task's input
//   looks at that input               <- and would wait for a transaction of batch 9
inline Executor::Progress Executor::try_run(Frame& frame, Timestamp& producer) {
  Task& task = frame.batch->tasks()[frame.position];
  // Acquire: whoever sees a task complete may report it so.
  Task::State state = task.shared_state().load(std::memory_order_acquire);
  if (state != Task::State::unprocessed ||
      !task.shared_state().compare_exchange_strong(state, Task::State::executing,
                                                   std::memory_order_acquire)) {
    return state == Task::State::complete ? Progress::complete : Progress::busy;
  }

  // Looking at the declared inputs first means that a procedure is rarely started in vain.
  producer = unfilled_input(frame.batch->accesses(task), frame.inputs_filled);
  if (producer == Timestamp{}) producer = attempt_.run(*frame.batch, frame.position);
  const bool has_run = producer == Timestamp{};

  // Release: passes on the outcome, or the half-written placeholders for the next run.
  task.shared_state().store(has_run ? Task::State::complete : Task::State::unprocessed,
                            std::memory_order_release);
  return has_run ? Progress::complete : Progress::needs_input;
}

}  // namespace bohm::engine
