// What the environment tells this project's own programs about a server.
#pragma once

#include "client/client.h"

namespace bohm::client {

// The defaults, with the secret in BOHM_TOKEN and the authorities in the file BOHM_TLS_CA.
[[nodiscard]] Options options_from_environment();

}  // namespace bohm::client
