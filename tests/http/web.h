// A real server with HTTP, and two ways to reach it: curl, and a bare socket.
#pragma once

#include <optional>
#include <string>
#include <string_view>

#include "actors/gateway/descriptor.h"
#include "schema/address.h"
#include "tests/cli/shell.h"

namespace bohm::test {

struct HttpReply {
  int status = 0;  // Zero if none came.
  std::string head;
  std::string body;
};

// A Shell with tests/client's application, whose servers have 512 MiB and two minutes, so that a
// limit which does not hold fails and does not hang.
class Web : public Shell {
 public:
  Web();
  ~Web();

  // `settings` are lines for the topology. Both ports are any free ones, unless they set `http`.
  void launch(const std::string& settings = "");
  void serve(const std::string& settings = "");
  Result stop();

  // `options` are for curl.
  [[nodiscard]] HttpReply get(const std::string& route, const std::string& options = "") const;
  [[nodiscard]] HttpReply post(const std::string& body, const std::string& options = "") const;

  // The value of a sample in /metrics, which must be there.
  [[nodiscard]] double metric(const std::string& sample) const;

  schema::Address http;
  std::string scheme = "http";
  std::optional<Process> server;
};

class BareClient {
 public:
  explicit BareClient(const schema::Address& address);

  // Returns whether the server took it all.
  bool send(std::string_view bytes);

  // One that has a Content-Length, or is an interim one.
  [[nodiscard]] HttpReply reply();
  [[nodiscard]] HttpReply ask(std::string_view request);

  // Waits for the end of the connection, and returns what came before.
  [[nodiscard]] std::string rest();
  [[nodiscard]] bool has_news() const;
  void finish_sending() const;

 private:
  [[nodiscard]] bool read_more();

  actors::Descriptor socket_;
  std::string unread_;
};

// A head for /v1/call. Each of `headers` ends its line.
[[nodiscard]] std::string call_head(const std::string& headers);
[[nodiscard]] std::string call_request(const std::string& body, const std::string& headers = "");

inline constexpr const char* add_one = R"({"procedure":"add","args":[1,1]})";
inline constexpr const char* health_request = "GET /healthz HTTP/1.1\r\nHost: localhost\r\n\r\n";

// A list of `count` times `call`.
[[nodiscard]] std::string list_of(const std::string& call, int count);

void check_refusal(const HttpReply& reply, int status, const std::string& code,
                   std::string_view cause = "");

}  // namespace bohm::test
