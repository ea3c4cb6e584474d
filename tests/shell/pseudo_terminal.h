// A command at a terminal of its own, with the test at the keyboard.
#pragma once

#include <kj/io.h>

#include <string>
#include <string_view>

#include "tests/cli/shell.h"

namespace bohm::test {

class PseudoTerminal {
 public:
  // The command's HOME is the shell's directory.
  PseudoTerminal(const Shell& shell, const std::string& command);

  void type(std::string_view keys);

  // Waits for `text`. Returns what came since the last wait, up to its end, less carriage returns.
  std::string await(std::string_view text);

  // Types a line, and returns what is shown between it and the next prompt.
  std::string enter(const std::string& keys);

  [[nodiscard]] int exit_code() { return process_.finish().code; }

 private:
  kj::AutoCloseFd keyboard_;
  std::string device_;
  kj::AutoCloseFd held_open_;  // Or reading would fail until the command has opened the device.
  Process process_;
  std::string unread_;
};

}  // namespace bohm::test
