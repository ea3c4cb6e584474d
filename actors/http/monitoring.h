// /metrics and /healthz, which are both views of the server's status.
#pragma once

#include <cstddef>

#include "actors/http/reply.h"
#include "client/answers.h"

namespace bohm::actors::http {

[[nodiscard]] Reply metrics_of(const client::ServerStatus& status, std::size_t http_connections);

// Anyone may ask, so it names no file and no address.
[[nodiscard]] Reply health_of(const client::ServerStatus& status);

}  // namespace bohm::actors::http
