#include "tests/fuzz/live_server.h"

#include <netinet/in.h>
#include <poll.h>
#include <sys/socket.h>

#include "actors/gateway/gateway.h"
#include "actors/http/service.h"
#include "config/application.h"
#include "engine/base/check.h"

namespace bohm::fuzz {
namespace {

constexpr const char* served_tables = R"(
tables:
  t:
    columns:
      k: int64
      s: {type: string, default: ""}
      b: {type: bytes, optional: true}
      f: {type: float64, optional: true}
    key: [k]
    ordered: true
    indexes: {i: {columns: [s], unique: true}}
procedures: [p.lua]
)";

constexpr const char* served_procedures = R"(
procedure "echo" { params = {"a any"}, run = function(tx, a) return a end }
procedure "store" { params = {"a any"}, run = function(tx, a) tx:put("t", a) end }
procedure "look" {
  params = {"a any"},
  read_only = true,
  run = function(tx, a) for row in tx:scan("t", a) do return row end end,
}
)";

class LiveServer final : public actors::Entrance {
 public:
  actors::Descriptor connect(const config::Token& token, std::string peer) override {
    return gateway_.connect(token, std::move(peer));
  }

  // From a second loopback address, so that its many old connections use up no port of the first.
  [[nodiscard]] actors::Descriptor connect_to_http() const {
    auto client = actors::Descriptor::require(socket(AF_INET, SOCK_STREAM, 0), "socket");
    const int on = 1;
    setsockopt(client.get(), IPPROTO_IP, IP_BIND_ADDRESS_NO_PORT, &on, sizeof on);
    const sockaddr_in from{AF_INET, 0, {htonl(INADDR_LOOPBACK + 1)}};
    const sockaddr_in to{AF_INET, htons(http_port_), {htonl(INADDR_LOOPBACK)}};
    BOHM_CHECK(bind(client.get(), reinterpret_cast<const sockaddr*>(&from), sizeof from) == 0);
    while (::connect(client.get(), reinterpret_cast<const sockaddr*>(&to), sizeof to) != 0 &&
           errno != EISCONN) {
      BOHM_CHECK(errno == EINTR);  // libFuzzer has a timer.
    }
    return client;
  }

 private:
  const config::Topology topology_{.listen = {.port = 0},
                                   .http = schema::Address{.port = 0},
                                   .history = std::chrono::seconds(1)};
  actors::Pipeline pipeline_{
      topology_,
      config::parse_application({{"a.yaml", served_tables}, {"p.lua", served_procedures}}, {})};
  actors::Gateway gateway_{actors::Listener(topology_.listen), pipeline_, topology_, {}};
  actors::Listener http_listener_{*topology_.http};
  const std::uint16_t http_port_ = http_listener_.address().port;
  actors::http::Service http_{std::move(http_listener_), *this, topology_, {}};
};

std::size_t inputs_left = 0;

LiveServer& live_server() {
  constexpr std::size_t max_inputs = 5000;  // So that its rows take little memory.
  static std::optional<LiveServer> server;
  if (inputs_left == 0) {
    server.emplace();
    inputs_left = max_inputs;
  }
  --inputs_left;
  return *server;
}

std::string converse(const actors::Descriptor& socket, std::string_view bytes) {
  send(socket.get(), bytes.data(), bytes.size(), MSG_NOSIGNAL);
  shutdown(socket.get(), SHUT_WR);
  std::string received;
  for (std::array<char, 4096> piece{};;) {
    pollfd readable{socket.get(), POLLIN};
    poll(&readable, 1, -1);
    const ssize_t count = recv(socket.get(), piece.data(), piece.size(), 0);
    if (count > 0) received.append(piece.data(), count);
    if (count == 0 || (count < 0 && errno != EAGAIN && errno != EINTR)) return received;
  }
}

}  // namespace

std::string ask_gateway(const config::Token& token, std::string_view bytes) {
  return converse(live_server().connect(token, "fuzzer"), bytes);
}

std::string ask_http(std::string_view bytes) {
  return converse(live_server().connect_to_http(), bytes);
}

void renew_server() { inputs_left = 0; }

}  // namespace bohm::fuzz
