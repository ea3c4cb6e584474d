// What a load says on standard error: lines, and on a terminal a bar below them.
#pragma once

#include <chrono>
#include <cstdint>
#include <string_view>

namespace bohm::cli::load {

class Progress {
 public:
  Progress();
  ~Progress() { erase(); }
  Progress(const Progress&) = delete;
  Progress& operator=(const Progress&) = delete;

  void show(std::string_view phase, std::uint64_t done_bytes, std::uint64_t total_bytes);
  void say(std::string_view message);
  void erase();

 private:
  bool on_terminal_;
  bool is_shown_ = false;
  std::chrono::steady_clock::time_point shown_at_;
};

}  // namespace bohm::cli::load
