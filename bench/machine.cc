#include "bench/machine.h"

#include <dirent.h>
#include <fmt/core.h>
#include <sched.h>
#include <sys/mman.h>
#include <unistd.h>

#include <array>
#include <cerrno>
#include <ctime>
#include <fstream>
#include <optional>
#include <sstream>
#include <system_error>
#include <thread>

namespace bohm::bench {
namespace {

[[noreturn]] void throw_errno(const std::string& what) {
  throw std::system_error(errno, std::generic_category(), what);
}

// Fields of a `stat` file of /proc, as proc(5) numbers them.
enum StatField { after_name = 3, user_time = 14, system_time = 15, start_time = 22 };

// The sum of the times in the fields from `first` to `last`. Nothing if the task has ended.
std::optional<Seconds> read_stat(const std::string& path, StatField first, StatField last) {
  std::string line;
  if (!std::getline(std::ifstream(path), line)) return std::nullopt;
  std::istringstream fields(line.substr(line.rfind(')') + 1));  // The name may hold spaces.
  double ticks = 0;
  std::string text;
  for (int field = after_name; field <= last && fields >> text; ++field) {
    if (field >= first) ticks += std::stod(text);
  }
  return Seconds(ticks / static_cast<double>(sysconf(_SC_CLK_TCK)));
}

}  // namespace

void confine_to(std::span<const unsigned> cores) {
  std::array<cpu_set_t, 8> mask{};
  for (const unsigned core : cores) CPU_SET_S(core, sizeof mask, mask.data());
  if (sched_setaffinity(0, sizeof mask, mask.data()) != 0) throw_errno("cannot pin a thread");
}

HugeMemory::HugeMemory(std::size_t bytes) : mapping_(nullptr, Unmap{}) {
  // Only whole, aligned huge pages count, so there is one to spare at each end.
  constexpr std::size_t huge_page_bytes = 2U << 20U;
  std::size_t mapped_bytes = bytes + 2 * huge_page_bytes;
  void* memory =
      mmap(nullptr, mapped_bytes, PROT_READ | PROT_WRITE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);
  if (memory == MAP_FAILED) throw_errno(fmt::format("cannot map {} bytes", bytes));
  mapping_ = {static_cast<char*>(memory), Unmap{mapped_bytes}};
  madvise(memory, mapped_bytes, MADV_HUGEPAGE);
  aligned_ = static_cast<char*>(std::align(huge_page_bytes, bytes, memory, mapped_bytes));

  // Having the kernel clear the pages is much of a run's set-up, so two threads share it.
  const auto touch = [this](std::size_t from, std::size_t to) {
    constexpr std::size_t page_bytes = 4096;
    for (std::size_t at = from; at < to; at += page_bytes) aligned_[at] = 0;
  };
  const std::size_t half = bytes / huge_page_bytes / 2 * huge_page_bytes;
  std::jthread other;
  if (half != 0) other = std::jthread(touch, 0, half);
  touch(half, bytes);
}

void HugeMemory::Unmap::operator()(char* memory) const { munmap(memory, bytes); }

std::map<int, Seconds> thread_times(int pid) {
  const std::string folder = fmt::format("/proc/{}/task", pid);
  const std::unique_ptr<DIR, int (*)(DIR*)> tasks(opendir(folder.c_str()), closedir);
  if (!tasks) throw_errno(fmt::format("cannot watch process {}", pid));
  std::map<int, Seconds> times;
  while (const dirent* const task = readdir(tasks.get())) {
    if (task->d_name[0] == '.') continue;
    const std::string path = fmt::format("{}/{}/stat", folder, task->d_name);
    if (const auto time = read_stat(path, user_time, system_time)) {
      times[std::stoi(task->d_name)] = *time;
    }
  }
  return times;
}

Seconds process_age(int pid) {
  timespec uptime{};
  clock_gettime(CLOCK_BOOTTIME, &uptime);
  const auto start = read_stat(fmt::format("/proc/{}/stat", pid), start_time, start_time);
  if (!start) throw_errno(fmt::format("cannot watch process {}", pid));
  return std::chrono::seconds(uptime.tv_sec) + std::chrono::nanoseconds(uptime.tv_nsec) - *start;
}

std::size_t resident_bytes(int pid) {
  std::size_t mapped_pages = 0;
  std::size_t resident_pages = 0;
  if (!(std::ifstream(fmt::format("/proc/{}/statm", pid)) >> mapped_pages >> resident_pages)) {
    throw_errno(fmt::format("cannot watch process {}", pid));
  }
  return resident_pages * sysconf(_SC_PAGESIZE);
}

}  // namespace bohm::bench
