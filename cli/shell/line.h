// Takes apart a line that is typed into the shell.
#pragma once

#include <stdexcept>
#include <string>
#include <string_view>
#include <vector>

#include "client/client.h"

namespace bohm::cli {

class BadLine : public std::runtime_error {
 public:
  using std::runtime_error::runtime_error;
};

struct Statement {
  std::string name;  // Of a procedure or a command.
  std::vector<std::string> words;
  client::CallOptions options;  // From --at and --id.
};

// Quotes and backslashes work as in sh, and JSON in brackets is one word as it stands. A line that
// is blank or starts with # has no statement. Throws BadLine.
[[nodiscard]] std::optional<Statement> parse_statement(std::string_view line);

}  // namespace bohm::cli
