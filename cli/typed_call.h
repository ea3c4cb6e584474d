// Calls whose arguments are words that somebody typed.
#pragma once

#include <span>
#include <string>
#include <string_view>

#include "cli/commands.h"

namespace bohm::cli {

// The procedure's signature in `application` gives the words their types. Bytes are base64.
[[nodiscard]] client::Outcome call_typed(client::Client& client,
                                         const client::Application& application,
                                         std::string_view procedure,
                                         std::span<const std::string> words,
                                         client::CallOptions options);

[[nodiscard]] ExitCode exit_code_of(const client::Outcome& outcome);

}  // namespace bohm::cli
