// The socket that takes new connections.
#pragma once

#include <string>

#include "actors/gateway/descriptor.h"
#include "schema/address.h"

namespace bohm::actors {

class Listener {
 public:
  // Throws std::runtime_error, which names the address.
  explicit Listener(const schema::Address& address);

  struct Accepted {
    Descriptor socket;  // Not blocking. Empty if nobody is waiting.
    std::string peer;

    // The process has no descriptor left, and this socket has the spare one: close it at once.
    bool borrowed = false;
  };
  [[nodiscard]] Accepted accept();

  void close() {
    socket_ = {};
    spare_ = {};
  }

  [[nodiscard]] int fd() const { return socket_.get(); }
  [[nodiscard]] const schema::Address& address() const { return address_; }

 private:
  schema::Address address_;
  Descriptor socket_;
  Descriptor spare_;
};

}  // namespace bohm::actors
