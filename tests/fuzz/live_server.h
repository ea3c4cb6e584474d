// A real server inside the process, which keeps its rows from one input to the next.
#pragma once

#include <string>
#include <string_view>

#include "config/security.h"

namespace bohm::fuzz {

// Each sends `bytes` on a new connection, and gives all that comes back until the server closes it.
[[nodiscard]] std::string ask_gateway(const config::Token& token, std::string_view bytes);
[[nodiscard]] std::string ask_http(std::string_view bytes);

void renew_server();

}  // namespace bohm::fuzz
