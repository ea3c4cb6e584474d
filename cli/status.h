// Shows a server's status, to people and to programs.
#pragma once

#include <fmt/core.h>

#include <span>
#include <string>
#include <string_view>

#include "cli/watch/interval.h"
#include "client/answers.h"

namespace bohm::cli {

template <class Fact>
[[nodiscard]] std::string status_line(std::string_view label, const Fact& fact) {
  return fmt::format("{:<13}{}\n", label, fact);
}

[[nodiscard]] std::string status_text(const client::ServerStatus& status);
[[nodiscard]] client::Map status_fields(const client::ServerStatus& status);

// The parts that a watch shows too.
[[nodiscard]] std::string memory_lines(const client::ServerStatus& status);
[[nodiscard]] std::string role_line(const client::ServerStatus& status);
[[nodiscard]] std::string stage_lines(std::span<const NamedStage> stages);
[[nodiscard]] client::Map stage_fields(std::span<const NamedStage> stages);

[[nodiscard]] double to_thousandths(double number);

}  // namespace bohm::cli
