// The balancing policy on a simulated machine of 40 cores, and the real thing on two.
#include "actors/balancer.h"

#include <doctest/doctest.h>

#include <algorithm>
#include <numeric>
#include <random>

#include "tests/support/database.h"
#include "tests/support/eventually.h"
#include "tests/support/procedures.h"

namespace bohm::test {
namespace {

using actors::Seconds;
using engine::Layout;

// What one transaction takes in each stage, in microseconds.
struct Costs {
  double cc;
  double execution;
  double sequencer = 0.02;
  double offered_per_us = 1e9;
  double wasted_by_each = 0;  // What each execution worker past the 26th costs the others.
};

// It shares no formula with the policy. Here a core is split evenly among its threads, so that a
// stage goes at the pace of its slowest CC worker, or the sum of its execution workers.
class Machine {
 public:
  static constexpr std::size_t cores = 40;

  Machine() : stages_(default_layout()), layout_{stages_.cc.threads, stages_.execution.threads} {}

  // Returns how many times the layout changed.
  int run(const Costs& costs, Seconds time) {
    int moves = 0;
    const Seconds tick = actors::Monitor::sample_period;
    for (; time > Seconds{}; time -= tick) {
      const Seconds done = tick * throughput(costs, layout_);
      const actors::Usage usage{tick,
                                {},
                                done * costs.sequencer * noise(),
                                done * costs.cc * noise(),
                                done * costs.execution * noise(),
                                static_cast<std::uint64_t>(1e6 * done.count())};
      if (const auto layout = balancer_.advise(usage, layout_)) {
        layout_ = *layout;
        ++moves;
      }
    }
    return moves;
  }

  [[nodiscard]] double share_of_best(const Costs& costs) const {
    double best = 0;
    for (std::size_t cc = 1; cc <= cores; ++cc) {
      for (std::size_t execution = 1; execution <= cores; ++execution) {
        best = std::max(best, throughput(costs, {cc, execution}));
      }
    }
    return throughput(costs, layout_) / best;
  }

 private:
  static config::Stages default_layout() {
    std::vector<unsigned> all(cores);
    std::iota(all.begin(), all.end(), 0);
    return config::default_stages(all);
  }

  [[nodiscard]] double throughput(const Costs& costs, Layout layout) const {
    std::array<double, cores> threads{};
    for (std::size_t at = 0; at < layout.cc; ++at) ++threads.at(stages_.cc.cores[at]);
    for (std::size_t at = 0; at < layout.execution; ++at) ++threads.at(stages_.execution.cores[at]);

    double rate = std::min(costs.offered_per_us, 1 / costs.sequencer);
    for (std::size_t at = 0; at < layout.cc; ++at) {
      const auto shards = static_cast<double>(layout.first_shard(at + 1) - layout.first_shard(at));
      const double cost = costs.cc * shards / engine::shard_count;
      rate = std::min(rate, 1 / threads.at(stages_.cc.cores[at]) / cost);
    }
    double execution_cores = 0;
    for (std::size_t at = 0; at < layout.execution; ++at) {
      execution_cores += 1 / threads.at(stages_.execution.cores[at]);
    }
    const auto crowd = static_cast<double>(std::max<std::size_t>(layout.execution, 26) - 26);
    return std::min(rate, execution_cores / costs.execution / (1 + crowd * costs.wasted_by_each));
  }

  double noise() { return std::uniform_real_distribution(0.85, 1.15)(random_); }

  config::Stages stages_;
  Layout layout_;
  actors::Balancer balancer_{stages_};
  std::mt19937_64 random_{1};
};

TEST_CASE("on 40 cores it follows each shift of the load to within 10% of the best, and stays") {
  Machine machine;
  for (const Costs costs : {Costs{6, 2}, {1, 20}, {4, 4}, {10, 1}, {0.2, 50}, {2, 5}, {8, 3}}) {
    CAPTURE(costs.cc);
    CAPTURE(costs.execution);
    machine.run(costs, Seconds(3));
    CHECK(machine.share_of_best(costs) >= 0.9);
    CHECK(machine.run(costs, Seconds(15)) <= 2);  // A try of a close rival, and the way back.
    CHECK(machine.share_of_best(costs) >= 0.9);
  }
}

TEST_CASE("it moves nothing while the clients are the limit, or for a short burst") {
  Machine machine;
  CHECK(machine.run({.cc = 1, .execution = 20, .offered_per_us = 0.1}, Seconds(10)) == 0);
  machine.run({4, 8}, Seconds(5));
  for (int burst = 0; burst < 10; ++burst) {
    CHECK(machine.run({1, 20}, Seconds(0.15)) + machine.run({4, 8}, Seconds(2)) == 0);
  }
}

TEST_CASE("a move that does not pay is taken back, and tried ever more rarely") {
  Machine machine;
  const Costs contended{.cc = 1, .execution = 20, .wasted_by_each = 0.2};
  CHECK(machine.run(contended, Seconds(3)) == 2);
  CHECK(machine.share_of_best(contended) >= 0.9);
  CHECK(machine.run(contended, Seconds(100)) <= 6);
}

TEST_CASE("on two real cores, heavy procedures get a second execution worker") {
  std::vector<unsigned> cores = config::usable_cores();
  if (cores.size() < 2) return;
  cores.resize(2);
  config::Topology layout = topology(1, 1);
  layout.stages = config::default_stages(cores);
  layout.stages.balance = config::Balance::automatic;

  engine::Application application;
  define(application, "work", 0, no_keys, [](engine::Transaction& tx, engine::Values) {
    for (int draw = 0; draw < 20000; ++draw) std::ignore = tx.random(0, 9);
  });
  Database database(layout, application);
  const actors::Monitor& monitor = database.pipeline().monitor();
  const std::vector calls(200, Call("work", {}));
  CHECK(eventually([&] {
    database.submit(calls);
    return monitor.status(actors::Role::execution).threads == 2;
  }));
  CHECK(monitor.status(actors::Role::execution).busy > monitor.status(actors::Role::cc).busy);

  database.scale({.execution = 1});
  CHECK(monitor.balance() == config::Balance::manual);
}

}  // namespace
}  // namespace bohm::test
