// One client's connection. Its requests are served one after another:
//
//   head -> Guard -> body -> parse_body -> Link -> the gateway -> Answer -> reply
#pragma once

#include <kj/compat/http.h>

#include <memory>
#include <optional>
#include <string>

#include "actors/entrance.h"
#include "actors/http/answer.h"
#include "actors/http/guard.h"
#include "actors/http/link.h"
#include "actors/http/stream.h"

namespace bohm::actors::http {

// What all connections have in common. Only HTTP's thread uses it.
struct Commons {
  kj::UnixEventPort& port;
  Entrance& entrance;
  const Guard& guard;
  ssl_ctx_st* tls;

  kj::Duration head_timeout;
  kj::Duration timeout;  // For a whole body, for the next request, and for reading some of a reply.
  kj::Duration linger;

  std::size_t connections = 0;
  std::size_t buffer_bytes = 0;
};

class Connection final : private kj::HttpService,
                         private kj::HttpServerErrorHandler,
                         private kj::HttpServerCallbacks {
 public:
  Connection(Commons& commons, Descriptor socket, std::string peer);
  ~Connection() noexcept(false);

  // Until the connection has ended. The promise must go before this does.
  [[nodiscard]] kj::Promise<void> serve();

  // Ends it once the request that is under way has its reply.
  void stop();

 private:
  enum class Arrival { whole, too_large, no_room, late };  // Of a body.

  // One request. It lasts no longer than KJ's objects for that request do.
  struct Exchange {
    kj::AsyncInputStream& input;
    Response& response;
    Pass pass;
    std::string body;
    std::optional<Answer> answer;
    kj::Own<kj::AsyncOutputStream> output;  // Once the reply has begun.
  };

  kj::Promise<void> request(kj::HttpMethod method, kj::StringPtr url,
                            const kj::HttpHeaders& headers, kj::AsyncInputStream& input,
                            Response& response) override;
  kj::Promise<void> handleClientProtocolError(kj::HttpHeaders::ProtocolError error,
                                              Response& response) override;
  kj::Promise<void> handleApplicationError(kj::Exception error,
                                           kj::Maybe<Response&> response) override;
  bool shouldClose() override { return is_closing_; }

  [[nodiscard]] kj::Promise<void> route(Exchange& exchange);
  [[nodiscard]] kj::Promise<void> report(Exchange& exchange);
  [[nodiscard]] kj::Promise<void> take_calls(Exchange& exchange);
  [[nodiscard]] kj::Promise<Arrival> read_body(Exchange& exchange);
  [[nodiscard]] kj::Promise<void> call(Exchange& exchange);
  [[nodiscard]] kj::Promise<void> relay(Exchange& exchange);
  [[nodiscard]] kj::Promise<void> watch_client(const Exchange& exchange);
  [[nodiscard]] std::optional<Reply> open_link(const config::Token& token);

  [[nodiscard]] kj::Own<kj::AsyncOutputStream> begin_reply(Response& response, const Reply& reply,
                                                           kj::Maybe<std::uint64_t> length);
  [[nodiscard]] kj::Promise<void> send(Response& response, Reply reply);
  [[nodiscard]] kj::Promise<void> send_last(Response& response, Reply reply);
  [[nodiscard]] kj::Promise<void> say_farewell();

  // Counts `bytes` as all that this connection holds, unless that would pass `max_total_bytes`.
  [[nodiscard]] bool try_to_hold(std::size_t bytes, std::size_t max_total_bytes);
  void hold(std::size_t bytes);

  Commons& commons_;
  std::string peer_;
  Socket socket_;
  Stream stream_;
  std::unique_ptr<Link> link_;
  kj::HttpServer server_;  // One for each, since its callbacks do not say whom they are about.

  std::size_t held_bytes_ = 0;
  bool is_closing_ = false;
  bool has_passed_on_ = false;  // The request under way has gone to the gateway.
};

}  // namespace bohm::actors::http
