#include "cli/load/progress.h"

#include <fmt/core.h>
#include <unistd.h>

#include <algorithm>
#include <cstdio>
#include <utility>

#include "cli/output.h"

namespace bohm::cli::load {
namespace {

constexpr std::chrono::milliseconds redraw_interval{100};
constexpr std::size_t bar_width = 25;
constexpr const char* clear_line = "\r\x1b[K";

}  // namespace

Progress::Progress() : on_terminal_(::isatty(STDERR_FILENO) != 0) {}

void Progress::show(std::string_view phase, std::uint64_t done_bytes, std::uint64_t total_bytes) {
  const auto now = std::chrono::steady_clock::now();
  if (!on_terminal_ || total_bytes == 0 || (is_shown_ && now - shown_at_ < redraw_interval)) return;
  const std::uint64_t percent = 100 * std::min(done_bytes, total_bytes) / total_bytes;
  const std::string bar = fmt::format("{}{:<8} [{:<{}}] {:3}% of {}", clear_line, phase,
                                      std::string(bar_width * percent / 100, '#'), bar_width,
                                      percent, format_size(total_bytes));
  std::fputs(bar.c_str(), stderr);
  is_shown_ = true;
  shown_at_ = now;
}

void Progress::say(std::string_view message) {
  erase();
  std::fputs(fmt::format("bohm: {}\n", escape_controls(message)).c_str(), stderr);
}

void Progress::erase() {
  if (std::exchange(is_shown_, false)) std::fputs(clear_line, stderr);
}

}  // namespace bohm::cli::load
