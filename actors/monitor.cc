#include "actors/monitor.h"

#include <fmt/format.h>
#include <pthread.h>
#include <sched.h>
#include <unistd.h>

#include <algorithm>
#include <span>
#include <stdexcept>
#include <utility>

#include "engine/base/check.h"
#include "engine/base/limits.h"

namespace bohm::actors {
namespace {

constexpr std::size_t samples_kept = 11;  // Ten periods: a second.
constexpr std::array<std::string_view, 5> role_names{"gateway", "sequencer", "cc", "execution",
                                                     "log"};

Seconds read_clock(clockid_t clock) {
  timespec time{};
  BOHM_CHECK(clock_gettime(clock, &time) == 0);
  return std::chrono::seconds(time.tv_sec) + std::chrono::nanoseconds(time.tv_nsec);
}

// If the core has been taken from the process since the start, the thread runs where it may.
void pin_to(std::span<const unsigned> cores) {
  std::vector<cpu_set_t> mask(std::ranges::max(cores) / CPU_SETSIZE + 1);
  const std::size_t bytes = mask.size() * sizeof(cpu_set_t);
  for (const unsigned core : cores) CPU_SET_S(core, bytes, mask.data());
  sched_setaffinity(0, bytes, mask.data());
}

void check(std::string_view name, const config::Stage& stage) {
  if (stage.threads == 0 || stage.threads > engine::max_stage_threads || stage.cores.empty()) {
    throw std::runtime_error(fmt::format("stage '{}' needs a core, and 1 to {} threads", name,
                                         engine::max_stage_threads));
  }
  const std::vector<unsigned> usable = config::usable_cores();
  for (const unsigned core : stage.cores) {
    if (std::ranges::binary_search(usable, core)) continue;
    throw std::runtime_error(
        fmt::format("stage '{}' is given core {}, but this process may use only {}", name, core,
                    fmt::join(usable, ", ")));
  }
}

}  // namespace

Monitor::Thread::Thread(Monitor& monitor, Role role, std::size_t index)
    : monitor_(monitor), role_(role) {
  const std::string_view name = role_names.at(static_cast<std::size_t>(role));
  const bool numbered = role == Role::cc || role == Role::execution;
  pthread_setname_np(pthread_self(),
                     (numbered ? fmt::format("{}-{}", name, index) : std::string(name)).c_str());
  BOHM_CHECK(pthread_getcpuclockid(pthread_self(), &clock_) == 0);

  Stage& stage = monitor_.stage(role);
  const std::vector<unsigned>& cores = stage.layout.cores;  // They never change.
  if (!cores.empty()) pin_to({&cores[index % cores.size()], 1});
  if (role == Role::log) monitor_.unpin();

  const std::lock_guard lock(monitor_.mutex_);
  stage.ended -= read_clock(clock_);  // What it used before it took this role.
  stage.clocks.push_back(clock_);
  stage.threads.push_back(gettid());
}

Monitor::Thread::~Thread() {
  const std::lock_guard lock(monitor_.mutex_);
  Stage& stage = monitor_.stage(role_);
  stage.ended += read_clock(clock_);
  std::erase(stage.clocks, clock_);
  std::erase(stage.threads, gettid());
}

Monitor::Monitor(const config::Stages& stages) : balance_(stages.balance) {
  check("sequencer", stages.sequencer);
  check("cc", stages.cc);
  check("execution", stages.execution);
  stage(Role::sequencer).layout = stages.sequencer;
  stage(Role::cc).layout = stages.cc;
  stage(Role::execution).layout = stages.execution;
  for (Stage& each : stages_) each.samples.push_back(each.now());
}

void Monitor::unpin() const { pin_to(usable_cores_); }

void Monitor::set_stages(std::size_t cc, std::size_t execution, config::Balance balance) {
  const std::lock_guard lock(mutex_);
  stage(Role::cc).layout.threads = cc;
  stage(Role::execution).layout.threads = execution;
  balance_ = balance;
}

void Monitor::set_patient(bool patient) {
  const std::lock_guard lock(mutex_);
  if (std::exchange(patient_, patient) == patient) return;
  const sched_param none{};
  for (const Role role : {Role::sequencer, Role::cc, Role::execution}) {
    for (const pid_t thread : stage(role).threads) {
      if (sched_getscheduler(thread) != (patient ? SCHED_OTHER : SCHED_BATCH)) continue;
      sched_setscheduler(thread, patient ? SCHED_BATCH : SCHED_OTHER, &none);
    }
  }
}

void Monitor::step_aside(Role role) const {
  cpu_set_t taken{};
  {
    const std::lock_guard lock(mutex_);
    const config::Stage& layout = stages_.at(static_cast<std::size_t>(role)).layout;
    for (std::size_t at = 0; at < std::min(layout.threads, layout.cores.size()); ++at) {
      CPU_SET(layout.cores[at], &taken);
    }
  }
  cpu_set_t allowed{};
  if (!CPU_ISSET(sched_getcpu(), &taken) || sched_getaffinity(0, sizeof allowed, &allowed) != 0) {
    return;
  }
  cpu_set_t others{};
  CPU_OR(&others, &allowed, &taken);
  CPU_XOR(&others, &others, &taken);
  if (CPU_COUNT(&others) != 0 && sched_setaffinity(0, sizeof others, &others) == 0) {
    sched_setaffinity(0, sizeof allowed, &allowed);
  }
}

Monitor::Sample Monitor::Stage::now() const {
  Sample sample{std::chrono::steady_clock::now(), ended};
  for (const clockid_t clock : clocks) sample.cpu += read_clock(clock);
  return sample;
}

Usage Monitor::sample() {
  const std::lock_guard lock(mutex_);
  Usage usage;
  const auto used_by = [&](Role role) {
    std::deque<Sample>& samples = stage(role).samples;
    const Sample last = samples.back();
    if (samples.size() == samples_kept) samples.pop_front();
    samples.push_back(stage(role).now());
    usage.elapsed = samples.back().at - last.at;
    return samples.back().cpu - last.cpu;
  };
  usage.gateway = used_by(Role::gateway) + used_by(Role::log);  // Neither is pinned.
  usage.sequencer = used_by(Role::sequencer);
  usage.cc = used_by(Role::cc);
  usage.execution = used_by(Role::execution);
  return usage;
}

StageStatus Monitor::status(Role role) const {
  const std::lock_guard lock(mutex_);
  const Stage& of = stages_.at(static_cast<std::size_t>(role));
  const Sample first = of.samples.front();
  const Sample last = of.now();
  const Seconds available = (last.at - first.at) * static_cast<double>(of.layout.threads);

  StageStatus status{.threads = of.layout.threads, .cpu = last.cpu};
  if (available > Seconds{}) status.busy = std::clamp((last.cpu - first.cpu) / available, 0.0, 1.0);
  for (std::size_t thread = 0; thread < status.threads && !of.layout.cores.empty(); ++thread) {
    status.cores.push_back(of.layout.cores[thread % of.layout.cores.size()]);
  }
  return status;
}

config::Balance Monitor::balance() const {
  const std::lock_guard lock(mutex_);
  return balance_;
}

}  // namespace bohm::actors
