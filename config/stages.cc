#include <sched.h>

#include <algorithm>
#include <array>
#include <cerrno>
#include <system_error>

#include "config/topology.h"
#include "engine/base/check.h"
#include "engine/base/limits.h"

namespace bohm::config {

std::vector<unsigned> usable_cores() {
  // One cpu_set_t holds 1024 cores, and the kernel refuses a mask that is smaller than its own.
  std::array<cpu_set_t, 8> mask{};
  if (sched_getaffinity(0, sizeof mask, mask.data()) != 0) {
    throw std::system_error(errno, std::generic_category(), "cannot list the usable cores");
  }
  std::vector<unsigned> cores;
  for (unsigned core = 0; core < mask.size() * CPU_SETSIZE; ++core) {
    if (CPU_ISSET_S(core, sizeof mask, mask.data())) cores.push_back(core);
  }
  return cores;
}

Stages default_stages(const std::vector<unsigned>& cores) {
  BOHM_CHECK(!cores.empty());
  Stages stages{.sequencer = {.cores = {cores.front()}},
                .cc = {.cores = cores},
                .execution = {.cores = {cores.rbegin(), cores.rend()}},
                .balance = Balance::automatic};
  if (cores.size() <= 2) return stages;

  std::rotate(stages.cc.cores.begin(), stages.cc.cores.begin() + 1, stages.cc.cores.end());
  const std::size_t workers = cores.size() - (cores.size() < 6 ? 1 : 2);
  stages.cc.threads = std::min((workers + 1) / 3, engine::max_stage_threads);
  stages.execution.threads = std::min(workers - stages.cc.threads, engine::max_stage_threads);
  return stages;
}

}  // namespace bohm::config
