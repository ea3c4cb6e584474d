// Runs a workload on a baseline, with one pinned thread for each core. A baseline is a class with:
//
//   Engine(const Shape&, std::size_t workers);
//   Counters read_back() const;
//   Engine::Worker(Engine&, std::size_t number);       one for each thread, and also a `tx`
//   void Worker::submit(workload, Call, Tally&);       runs the call, now or later
//   void Worker::finish(workload, Tally&);             runs what it has put aside
#pragma once

#include <algorithm>
#include <deque>
#include <latch>
#include <thread>

#include "bench/machine.h"
#include "bench/workloads/workload.h"
#include "engine/base/hardware.h"
#include "engine/base/random.h"

namespace bohm::bench {

// Waits for another worker. It yields in the end, in case that one has lost its core.
void spin_until(auto condition) {
  constexpr int spins_before_yield = 1000;
  for (int spins = 0; !condition(); ++spins) {
    if (spins == spins_before_yield) {
      std::this_thread::yield();
      spins = 0;
    }
    engine::pause_in_spin();
  }
}

// Runs a call on an optimistic worker until it commits, backing off for a random time that doubles
// with each conflict.
void retry_until_committed(auto& worker, const auto& workload, Call call, Tally& tally) {
  constexpr std::uint64_t max_pauses = 1024;
  worker.declare(workload, call);
  for (std::uint64_t pauses = 8;; pauses = std::min(2 * pauses, max_pauses)) {
    worker.begin();
    const std::int64_t result = workload.run(worker, call);
    if (worker.commit()) return tally.commit(result);
    const std::uint64_t random = engine::mix(++tally.conflict_aborts + tally.committed);
    for (std::uint64_t left = random % pauses; left != 0; --left) engine::pause_in_spin();
  }
}

struct Run {
  Tally tally;
  Seconds elapsed{};
  Counters counters;
};

// Each worker goes round its own part of the script, until the time is up and it has made
// `least_calls`.
template <class Engine, class W>
Run drive(const W& workload, const Script& script, std::span<const unsigned> cores,
          Seconds duration, std::uint64_t least_calls = 1) {
  const std::size_t count = std::min(cores.size(), script.size());
  Engine engine(workload.shape(), count);
  std::deque<typename Engine::Worker> workers;
  while (workers.size() < count) workers.emplace_back(engine, workers.size());

  std::latch pinned(static_cast<std::ptrdiff_t>(count) + 1);
  alignas(engine::cache_line_bytes) std::atomic<bool> time_is_up = false;
  const auto work = [&](std::size_t number) {
    confine_to(cores.subspan(number, 1));
    Cycle cycle(script.size() * number / count, script.size() * (number + 1) / count);
    Tally tally;
    pinned.arrive_and_wait();
    while (!time_is_up.load(std::memory_order_relaxed) || cycle.taken() < least_calls) {
      workers[number].submit(workload, script[cycle.take()], tally);
    }
    workers[number].finish(workload, tally);
    tally.cycles.push_back(cycle);
    return tally;
  };

  std::vector<Tally> tallies(count);
  std::vector<std::jthread> threads;
  for (std::size_t number = 0; number < count; ++number) {
    threads.emplace_back([&, number] { tallies[number] = work(number); });
  }
  pinned.arrive_and_wait();
  const Clock::time_point start = Clock::now();
  std::this_thread::sleep_for(duration);
  time_is_up = true;
  threads.clear();

  Run run{.elapsed = Clock::now() - start};
  for (const Tally& tally : tallies) run.tally.add(tally);
  run.counters = engine.read_back();
  return run;
}

}  // namespace bohm::bench
