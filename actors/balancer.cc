#include "actors/balancer.h"

#include <algorithm>
#include <map>
#include <span>

#include "engine/base/limits.h"

namespace bohm::actors {
namespace {

using engine::Layout;

// A move drains the pipeline. It must promise a real gain, and keep promising it for a while.
constexpr Seconds window{0.09};  // One sample of the monitor.
constexpr double least_gain = 1.05;
constexpr std::size_t windows_for_least_gain = 12;
constexpr double clear_gain = 1.2;
constexpr std::size_t windows_for_clear_gain = 3;
constexpr Seconds trial_time{0.35};
constexpr Seconds least_patience{10};
constexpr Seconds most_patience{600};

// With every core less busy than this, the clients are the limit and no layout would be faster.
constexpr double least_busy = 0.5;

// Workers of both stages on one core get in each other's way, and each thread costs a little.
constexpr double sharing_cost = 0.07;
constexpr double thread_cost = 0.0005;

void add(Usage& sum, const Usage& more) {
  sum.elapsed += more.elapsed;
  sum.gateway += more.gateway;
  sum.sequencer += more.sequencer;
  sum.cc += more.cc;
  sum.execution += more.execution;
  sum.transactions += more.transactions;
}

double throughput(const Usage& usage) {
  return static_cast<double>(usage.transactions) / usage.elapsed.count();
}

// Whether a stage took about as long for a transaction in both.
bool are_alike(const Usage& a, const Usage& b, Seconds Usage::*stage) {
  const double ratio = (a.*stage / a.transactions) / (b.*stage / b.transactions);
  return ratio > 0.5 && ratio < 2;
}

bool are_alike(const Usage& a, const Usage& b) {
  return are_alike(a, b, &Usage::cc) && are_alike(a, b, &Usage::execution);
}

}  // namespace

Balancer::Balancer(const config::Stages& stages) {
  std::map<unsigned, std::size_t> numbers;
  const auto renumber = [&](const config::Stage& stage) {
    std::vector<std::size_t> cores;
    for (const unsigned core : stage.cores) {
      cores.push_back(numbers.emplace(core, numbers.size()).first->second);
    }
    cores.resize(std::min(cores.size(), engine::max_stage_threads));
    return cores;
  };
  sequencer_core_ = renumber(stages.sequencer).front();
  cc_cores_ = renumber(stages.cc);
  execution_cores_ = renumber(stages.execution);
  core_count_ = numbers.size();
}

void Balancer::restart() {
  window_ = {};
  streak_.clear();
}

std::optional<Layout> Balancer::advise(const Usage& usage, Layout current) {
  add(window_, usage);
  waited_ += usage.elapsed;
  if (window_.elapsed < (on_trial_ ? trial_time : window)) return std::nullopt;
  return on_trial_ ? judge(current) : propose(current);
}

std::optional<Layout> Balancer::judge(Layout current) {
  const Move move = *std::exchange(on_trial_, std::nullopt);
  // If CC's time for a transaction has changed much, so has the workload, and nothing is proved.
  const bool paid = current != move.to || !are_alike(window_, move.before, &Usage::cc) ||
                    throughput(window_) >= throughput(move.before);
  restart();
  if (paid) return std::nullopt;
  const bool again =
      failed_ && failed_->from == move.from && are_alike(failed_->before, move.before);
  patience_ = again ? std::min(2 * patience_, most_patience) : least_patience;
  waited_ = {};
  failed_ = move;
  return move.from;
}

std::optional<Layout> Balancer::propose(Layout current) {
  if (!better_layout(window_, current)) {
    restart();
    return std::nullopt;
  }
  streak_.push_back(std::exchange(window_, {}));
  if (streak_.size() < windows_for_clear_gain) return std::nullopt;

  const bool last_chance = streak_.size() == windows_for_least_gain;
  const auto windows =
      std::span(streak_).last(last_chance ? streak_.size() : windows_for_clear_gain);
  Usage all;
  for (const Usage& each : windows) add(all, each);
  const std::optional<Layout> better = better_layout(all, current);
  const bool agreed = better && std::ranges::all_of(windows, [&](const Usage& each) {
                        const double gain =
                            predict_seconds(each, current) / predict_seconds(each, *better);
                        return gain >= (last_chance ? 1 : clear_gain);
                      });
  if (agreed || last_chance) restart();
  const bool failed_lately =
      failed_ && failed_->from == current && waited_ < patience_ && are_alike(failed_->before, all);
  if (!agreed || failed_lately) return std::nullopt;
  on_trial_ = {current, *better, all};
  return better;
}

std::optional<Layout> Balancer::better_layout(const Usage& work, Layout current) const {
  const double now = predict_seconds(work, current);
  if (now < least_busy * work.elapsed.count()) return std::nullopt;

  std::optional<Layout> best;
  double least = now / least_gain;
  for (std::size_t cc = 1; cc <= cc_cores_.size(); ++cc) {
    for (std::size_t execution = 1; execution <= execution_cores_.size(); ++execution) {
      const double seconds = predict_seconds(work, {cc, execution});
      if (seconds >= least) continue;
      least = seconds;
      best = {cc, execution};
    }
  }
  return best;
}

// The sequencer's work and each CC worker's are tied to a core. Execution's goes to whichever of
// its cores has time, and the gateway's to any core.
double Balancer::predict_seconds(const Usage& work, Layout layout) const {
  struct Core {
    double tied_seconds = 0;
    bool lays_out = false;
    bool executes = false;
  };
  std::vector<Core> cores(core_count_);
  cores[sequencer_core_].tied_seconds = work.sequencer.count();
  for (std::size_t worker = 0; worker < layout.cc; ++worker) {
    const std::size_t shards = layout.first_shard(worker + 1) - layout.first_shard(worker);
    Core& core = cores[cc_cores_[worker % cc_cores_.size()]];
    core.tied_seconds += work.cc.count() * static_cast<double>(shards) / engine::shard_count;
    core.lays_out = true;
  }
  for (std::size_t worker = 0; worker < layout.execution; ++worker) {
    cores[execution_cores_[worker % execution_cores_.size()]].executes = true;
  }

  const Seconds all = work.gateway + work.sequencer + work.cc + work.execution;
  double seconds = std::max(work.gateway.count(), all.count() / static_cast<double>(core_count_));
  double execution_seconds = work.execution.count();
  double execution_cores = 0;
  double shared_cores = 0;
  for (const Core& core : cores) {
    seconds = std::max(seconds, core.tied_seconds);
    if (!core.executes) continue;
    // The kernel divides a core evenly between two threads for as long as both have work.
    const double taken_seconds = std::min(core.tied_seconds, work.execution.count());
    seconds = std::max(seconds, core.tied_seconds + taken_seconds);
    execution_seconds += core.tied_seconds;
    ++execution_cores;
    if (core.lays_out) ++shared_cores;
  }
  seconds = std::max(seconds, execution_seconds / execution_cores);
  return seconds * (1 + sharing_cost * shared_cores) *
         (1 + thread_cost * static_cast<double>(layout.cc + layout.execution));
}

}  // namespace bohm::actors
