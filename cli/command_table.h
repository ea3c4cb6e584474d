// Which commands and options there are, with their help.
#pragma once

#include <string_view>
#include <vector>

#include "cli/invocation.h"

namespace bohm::cli {

struct Option {
  const char* name;
  const char* value;  // What stands for its value in the help. Null for a switch.
  const char* help;
};

struct Command {
  std::string_view name;
  int (*run)(const Invocation&);
  std::string_view summary;
  std::string_view usage;
  std::string_view help;
  std::vector<Option> options;
};

[[nodiscard]] std::vector<Command> all_commands();

}  // namespace bohm::cli
