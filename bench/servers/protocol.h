// As much of Redis's and Tarantool's wire protocols as it takes to call a stored procedure.
#pragma once

#include <cstdint>
#include <memory>
#include <optional>
#include <span>
#include <string_view>
#include <vector>

#include "bench/servers/transfers.h"
#include "engine/base/bytes.h"

namespace bohm::bench {

struct Reply {
  std::uint32_t tag = 0;  // Of its call.
  std::vector<std::int64_t> numbers;
};

// One connection's side of a protocol. Every procedure takes integers and returns a list of them.
class Protocol {
 public:
  virtual ~Protocol() = default;

  // The first `accounts` arguments are the ids of the accounts that the call touches.
  virtual void write_call(engine::ByteBuffer& out, std::uint32_t tag, std::string_view procedure,
                          std::span<const std::int64_t> arguments, std::size_t accounts) = 0;

  // Takes one reply off the front of `in`, or returns false if it has not all come. Throws
  // std::runtime_error for an error from the server, and for bytes that are not this protocol.
  [[nodiscard]] virtual bool read_reply(std::string_view& in, Reply& reply) = 0;
};

[[nodiscard]] std::unique_ptr<Protocol> make_protocol(Product product);

}  // namespace bohm::bench
