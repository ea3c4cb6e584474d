// Turns the body of `POST /v1/call` into requests for the gateway. It needs no socket or thread.
#pragma once

#include <cstddef>
#include <optional>
#include <string>
#include <string_view>

namespace bohm::actors::http {

struct Calls {
  std::string frames;  // Of the wire protocol, end to end.
  std::size_t count = 0;
  bool is_list = false;
};

// `key` is the value of the header Idempotency-Key. Throws client::Error, with the code
// `bad_request` or `too_large`, if any part is wrong.
[[nodiscard]] Calls parse_body(std::string_view body, std::optional<std::string_view> key = {});

}  // namespace bohm::actors::http
