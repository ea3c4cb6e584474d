// How a part of the server that has another protocol reaches the gateway: as a client, over a
// socket that never leaves the process. So every call passes the same checks and limits.
#pragma once

#include <string>

#include "actors/gateway/descriptor.h"
#include "config/security.h"

namespace bohm::actors {

// For any thread.
class Entrance {
 public:
  // A new connection, which does not block, has no TLS and begins with `token`. Throws
  // std::runtime_error, with the cause, while the server cannot take one.
  [[nodiscard]] virtual Descriptor connect(const config::Token& token, std::string peer) = 0;

 protected:
  ~Entrance() = default;
};

}  // namespace bohm::actors
