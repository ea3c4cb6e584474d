// A plugin has no sandbox. When one crashes the process, this says which call it was running.
#pragma once

#include <cstdint>
#include <string_view>

namespace bohm::engine {

// For a program to call once. It handles the signals of a crash: writes to standard error which
// call was running, if any, and then lets the signal take its course.
void report_plugin_crashes();

// Notes, for as long as it lasts, that this thread is inside a plugin.
class InPlugin {
 public:
  // `ts` is zero outside a transaction.
  InPlugin(std::string_view plugin, std::string_view procedure, std::int64_t ts);
  InPlugin(const InPlugin&) = delete;
  InPlugin& operator=(const InPlugin&) = delete;
  ~InPlugin();

  void report() const;  // Safe in a signal handler.

 private:
  std::string_view plugin_;
  std::string_view procedure_;
  std::int64_t ts_;
};

}  // namespace bohm::engine
