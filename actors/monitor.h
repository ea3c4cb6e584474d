// Which threads each stage has, and how hard they work. It reads their CPU clocks from outside, so
// the stages pay nothing for being watched.
#pragma once

#include <sys/types.h>

#include <array>
#include <chrono>
#include <cstdint>
#include <ctime>
#include <deque>
#include <mutex>
#include <vector>

#include "config/topology.h"

namespace bohm::actors {

enum class Role { gateway, sequencer, cc, execution, log };

using Seconds = std::chrono::duration<double>;

struct StageStatus {
  std::size_t threads = 1;
  std::vector<unsigned> cores;  // Of each thread. Empty if they are not pinned.
  double busy = 0;              // The share of the last second that they worked, on average.
  Seconds cpu{};                // Since the start.
};

// The processor time that the stages took during some time.
struct Usage {
  Seconds elapsed{};
  Seconds gateway{};
  Seconds sequencer{};
  Seconds cc{};
  Seconds execution{};
  std::uint64_t transactions = 0;
};

// Thread-safe.
class Monitor {
 public:
  // Names the calling thread after its role, pins it, and counts its time until it is destroyed,
  // which must happen on the same thread.
  class Thread {
   public:
    Thread(Monitor& monitor, Role role, std::size_t index);
    Thread(const Thread&) = delete;
    Thread& operator=(const Thread&) = delete;
    ~Thread();

   private:
    Monitor& monitor_;
    Role role_;
    clockid_t clock_{};
  };

  // Throws std::runtime_error for a core that the process may not use.
  explicit Monitor(const config::Stages& stages);

  void set_stages(std::size_t cc, std::size_t execution, config::Balance balance);

  // Lets the calling thread, which a pinned one has started, run on any core.
  void unpin() const;

  // Moves the calling thread off the cores of a stage, if it is on one and may run elsewhere. It is
  // not pinned by that.
  void step_aside(Role role) const;

  // Whether a pipeline thread that is woken waits for its core, rather than taking it at once. That
  // saves many switches between threads, but beside another busy process it costs milliseconds.
  void set_patient(bool patient);

  // To be called every `sample_period`. Returns what was used since the last call.
  Usage sample();
  static constexpr std::chrono::milliseconds sample_period{100};

  [[nodiscard]] StageStatus status(Role role) const;
  [[nodiscard]] config::Balance balance() const;

 private:
  struct Sample {
    std::chrono::steady_clock::time_point at;
    Seconds cpu;
  };

  struct Stage {
    config::Stage layout;
    std::vector<clockid_t> clocks;
    std::vector<pid_t> threads;
    Seconds ended{};  // The time of threads that are gone.
    std::deque<Sample> samples;

    [[nodiscard]] Sample now() const;
  };

  [[nodiscard]] Stage& stage(Role role) { return stages_[static_cast<std::size_t>(role)]; }

  const std::vector<unsigned> usable_cores_ = config::usable_cores();
  mutable std::mutex mutex_;
  std::array<Stage, 5> stages_;
  config::Balance balance_;
  bool patient_ = false;
};

}  // namespace bohm::actors
