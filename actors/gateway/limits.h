// What clients may cost the server. docs/limits.md is the user's view of this file.
#pragma once

#include <chrono>
#include <cstddef>

#include "config/limits.h"

namespace bohm::actors {

struct GatewayLimits {
  // The topology lowers these two.
  std::size_t max_connections = config::max_connections;
  std::chrono::microseconds idle_timeout = std::chrono::microseconds::max();

  // A client has this long to set up TLS and show its token, in a first request of this size.
  std::chrono::milliseconds greeting_timeout{10000};
  std::size_t max_greeting_bytes = 4096;

  std::size_t max_http_connections = 1000;

  std::size_t max_snapshots = 16;                   // Of downloads, and again of calls on one.
  std::chrono::milliseconds max_read_time{600000};  // For such a call.

  // A connection with this much for its client to read is not read from.
  std::size_t max_unsent_bytes = 4U << 20U;

  // The answers that calls in the pipeline are expected to have, for one connection and for all.
  std::size_t max_expected_bytes = 64U << 20U;
  std::size_t max_total_expected_bytes = 256U << 20U;

  // Past this much in all connections' buffers, the one that holds the most is closed.
  std::size_t max_total_buffer_bytes = 1U << 30U;

  // A client that reads none of its answers, or leaves a frame unfinished, is closed after this.
  std::chrono::milliseconds stall_timeout{60000};

  // How long a connection that the server ends is given to take its last answers.
  std::chrono::milliseconds linger{2000};
};

}  // namespace bohm::actors
