#include <unistd.h>

#include <algorithm>
#include <fstream>
#include <string>

#include "config/topology.h"

namespace bohm::config {
namespace {

// The least limit in `name`, in the folder of `group` under `root` and in those above it.
std::size_t cgroup_limit(const std::string& root, std::filesystem::path group, const char* name) {
  auto least = ~std::size_t{0};
  for (;; group = group.parent_path()) {
    std::ifstream file(root + (group / name).string());
    if (std::size_t bytes = 0; file >> bytes) least = std::min(least, bytes);  // Not if "max".
    if (!group.has_relative_path()) return least;
  }
}

}  // namespace

std::size_t default_memory_limit() {
  auto bytes = static_cast<std::size_t>(sysconf(_SC_PHYS_PAGES) * sysconf(_SC_PAGESIZE));
  std::ifstream groups("/proc/self/cgroup");
  for (std::string line; std::getline(groups, line);) {
    const std::string group = line.substr(std::min(line.find('/'), line.size()));
    if (line.starts_with("0::")) {
      bytes = std::min(bytes, cgroup_limit("/sys/fs/cgroup", group, "memory.max"));
    } else if (line.find(":memory:") != std::string::npos) {
      bytes =
          std::min(bytes, cgroup_limit("/sys/fs/cgroup/memory", group, "memory.limit_in_bytes"));
    }
  }
  return bytes / 5 * 4;
}

}  // namespace bohm::config
