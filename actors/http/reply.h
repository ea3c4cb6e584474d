// What goes back to an HTTP client, and with which status code.
#pragma once

#include <string>
#include <string_view>

#include "client/answers.h"

namespace bohm::actors::http {

struct Reply {
  unsigned status = 200;
  std::string body;
  const char* content_type = "application/json";

  // One more header, if the name is not null.
  const char* header_name = nullptr;
  std::string header_value;
};

[[nodiscard]] Reply reply_of(const client::Outcome& outcome);

// It has the form of a refused call, so that a client needs to read only one form.
[[nodiscard]] Reply refusal(std::string code, std::string reason);
[[nodiscard]] Reply refusal(unsigned status, std::string code, std::string reason);

[[nodiscard]] const char* status_text(unsigned status);

// Head and body, as the last words on a connection that has no request to answer.
[[nodiscard]] std::string serialize_farewell(const Reply& reply);

}  // namespace bohm::actors::http
