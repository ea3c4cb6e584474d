#include "actors/http/connection.h"

#include <capnp/message.h>
#include <fmt/core.h>
#include <kj/debug.h>
#include <spdlog/spdlog.h>

#include "actors/http/limits.h"
#include "actors/http/monitoring.h"
#include "client/response.h"
#include "engine/base/outcome.h"

namespace bohm::actors::http {
namespace {

constexpr std::size_t piece_bytes = 32U << 10U;  // A list's reply is streamed from this size on.

std::string status_request() {
  capnp::MallocMessageBuilder message(16);
  message.initRoot<schema::Request>().setStatus();
  const auto words = capnp::messageToFlatArray(message);
  return {words.asChars().begin(), words.asChars().size()};
}

Reply no_room() {
  return refusal("memory_limit", "the server's buffers are full of other requests: try again");
}

}  // namespace

Connection::Connection(Commons& commons, Descriptor socket, std::string peer)
    : commons_(commons),
      peer_(std::move(peer)),
      socket_(commons.port, std::move(socket), commons.tls, commons.timeout),
      stream_(socket_),
      server_(commons.port.getTimer(), commons.guard.table(), static_cast<kj::HttpService&>(*this),
              {.headerTimeout = commons.head_timeout,
               .pipelineTimeout = commons.timeout,
               .canceledUploadGracePeriod = 0 * kj::SECONDS,
               .errorHandler = static_cast<kj::HttpServerErrorHandler&>(*this),
               .callbacks = static_cast<kj::HttpServerCallbacks&>(*this)}) {
  ++commons_.connections;
}

Connection::~Connection() noexcept(false) {
  hold(0);
  --commons_.connections;
}

kj::Promise<void> Connection::serve() {
  return server_.listenHttpCleanDrain(stream_).then(
      [this](bool) { return say_farewell(); }, [this](kj::Exception&&) { return say_farewell(); });
}

// To close a socket with unread input resets it, and the client might never see its reply.
kj::Promise<void> Connection::say_farewell() {
  link_.reset();
  hold(0);
  static const std::string head_too_large =
      serialize_farewell(refusal(431, "too_large",
                                 fmt::format("a request's head may have {} bytes in {} lines",
                                             max_head_bytes, max_head_lines)));
  return socket_.write(stream_.is_head_too_large() ? head_too_large : std::string_view())
      .then([this] {
        socket_.finish_sending();
        return stream_.discard_input();
      })
      .exclusiveJoin(commons_.port.getTimer().afterDelay(commons_.linger));
}

void Connection::stop() {
  is_closing_ = true;
  if (stream_.expects_head()) socket_.finish_receiving();
}

kj::Promise<void> Connection::request(kj::HttpMethod method, kj::StringPtr url,
                                      const kj::HttpHeaders& headers, kj::AsyncInputStream& input,
                                      Response& response) {
  stream_.expect_body();
  if (socket_.lacks_tls()) {
    return send_last(response, refusal("tls_required", "this server takes only https"));
  }
  Pass pass;
  if (auto reply = commons_.guard.check(method, {url.begin(), url.size()}, headers, pass)) {
    if (reply->status == 401) spdlog::warn("closing {}: it has no token that is known", peer_);
    return send_last(response, *std::move(reply));
  }
  is_closing_ |= pass.is_last || (pass.has_body && pass.route != Route::call);

  auto exchange = kj::heap<Exchange>(Exchange{input, response, pass});
  kj::Promise<void> replied = route(*exchange);
  return replied.attach(std::move(exchange)).then([this] {
    if (link_) link_->release_buffer();
    hold(0);
    has_passed_on_ = false;
    is_closing_ ? stream_.expect_nothing() : stream_.expect_head();
  });
}

kj::Promise<void> Connection::route(Exchange& exchange) {
  if (exchange.pass.route != Route::call) return report(exchange);
  if (!exchange.pass.awaits_continue) return take_calls(exchange);
  return socket_.write("HTTP/1.1 100 Continue\r\n\r\n").then([this, &exchange] {
    return take_calls(exchange);
  });
}

kj::Promise<void> Connection::report(Exchange& exchange) {
  if (auto reply = open_link(*exchange.pass.token))
    return send(exchange.response, *std::move(reply));
  link_->send(status_request());
  return link_->receive().then([this, &exchange](std::string_view frame) {
    const bool is_health = exchange.pass.route == Route::health;
    if (frame.empty()) {
      return send(exchange.response, refusal("not_ready", "the server takes no calls now"));
    }
    client::Response response(frame);
    if (response.is_error()) {
      const client::Error error = response.error();
      return send(exchange.response,
                  refusal(error.code(), is_health ? "the server takes no calls" : error.what()));
    }
    const client::ServerStatus status = response.status();
    Reply reply = is_health ? health_of(status) : metrics_of(status, commons_.connections);
    if (!try_to_hold(reply.body.capacity(), max_total_bytes_for_body)) reply = no_room();
    return send(exchange.response, std::move(reply));
  });
}

kj::Promise<void> Connection::take_calls(Exchange& exchange) {
  auto deadline =
      commons_.port.getTimer().afterDelay(commons_.timeout).then([] { return Arrival::late; });
  return read_body(exchange)
      .exclusiveJoin(std::move(deadline))
      .then([this, &exchange](Arrival arrival) {
        if (arrival == Arrival::whole) return call(exchange);
        if (arrival == Arrival::too_large) return send_last(exchange.response, body_too_large());
        if (arrival == Arrival::no_room) return send_last(exchange.response, no_room());
        return send_last(exchange.response,
                         refusal(408, "bad_request",
                                 fmt::format("the body did not arrive within {} ms",
                                             commons_.timeout / kj::MILLISECONDS)));
      });
}

// The buffer grows with what has come, and not with what was announced.
kj::Promise<Connection::Arrival> Connection::read_body(Exchange& exchange) {
  std::string& body = exchange.body;
  const std::size_t size = body.size();
  if (size > max_body_bytes) return Arrival::too_large;
  const std::size_t wanted = std::min(std::max<std::size_t>(size, 1024), max_body_bytes + 1 - size);
  if (!try_to_hold(std::max(size + wanted, 2 * size), max_total_bytes_for_body)) {
    return Arrival::no_room;
  }
  body.resize(size + wanted);
  return exchange.input.tryRead(&body[size], wanted, wanted)
      .then([this, &exchange, size, wanted](std::size_t count) -> kj::Promise<Arrival> {
        exchange.body.resize(size + count);
        if (count < wanted) return Arrival::whole;
        return read_body(exchange);
      });
}

kj::Promise<void> Connection::call(Exchange& exchange) {
  Calls calls;
  try {
    const std::string body = std::move(exchange.body);
    calls = parse_body(body, exchange.pass.idempotency_key);
  } catch (const client::Error& error) {
    return send(exchange.response, refusal(error.code(), error.what()));
  }
  if (calls.count == 0) return send(exchange.response, {.body = "[]\n"});
  if (!try_to_hold(calls.frames.capacity(), max_total_bytes_for_body)) {
    return send(exchange.response, no_room());
  }
  if (auto reply = open_link(*exchange.pass.token))
    return send(exchange.response, *std::move(reply));

  exchange.answer.emplace(calls, commons_.tls != nullptr);
  has_passed_on_ = true;
  link_->send(std::move(calls.frames));
  return relay(exchange)
      .exclusiveJoin(watch_client(exchange))
      .catch_([this](kj::Exception&& error) -> kj::Promise<void> {
        socket_.finish_sending();  // Or KJ would end a streamed reply as if it were whole.
        return std::move(error);
      });
}

kj::Promise<void> Connection::relay(Exchange& exchange) {
  return link_->receive().then([this, &exchange](std::string_view frame) -> kj::Promise<void> {
    Answer& answer = *exchange.answer;
    std::string& text = answer.reply().body;
    answer.take(frame);
    if (!try_to_hold(link_->buffer_bytes() + text.capacity(), max_total_bytes_for_answer)) {
      spdlog::warn("closing {}: HTTP's buffers have no room for its answer", peer_);
      return KJ_EXCEPTION(DISCONNECTED, "there is no room for the answer");
    }
    if (!answer.is_complete() && text.size() < piece_bytes) return relay(exchange);
    if (exchange.output.get() == nullptr) {
      if (answer.is_complete()) return send(exchange.response, std::move(answer.reply()));
      exchange.output = begin_reply(exchange.response, answer.reply(), nullptr);
    }
    return exchange.output->write(text.data(), text.size())
        .then([this, &exchange]() -> kj::Promise<void> {
          exchange.answer->reply().body.clear();
          if (exchange.answer->is_complete()) return kj::READY_NOW;
          return relay(exchange);
        });
  });
}

// A client that has gone must not keep a long read going. One that has only finished sending looks
// the same, so it is given some time.
kj::Promise<void> Connection::watch_client(const Exchange& exchange) {
  return commons_.port.getTimer()
      .afterDelay(commons_.linger)
      .then([this, &exchange]() -> kj::Promise<void> {
        if (exchange.answer->is_complete()) return kj::NEVER_DONE;
        if (socket_.has_peer_finished()) return KJ_EXCEPTION(DISCONNECTED, "the client has gone");
        return watch_client(exchange);
      });
}

std::optional<Reply> Connection::open_link(const config::Token& token) {
  if (link_ && link_->suits(token)) return std::nullopt;
  link_.reset();
  try {
    link_ = std::make_unique<Link>(commons_.port, commons_.entrance.connect(token, peer_), token);
  } catch (const engine::CallError& error) {
    return refusal(std::string(name(error.code())), error.what());
  } catch (const std::runtime_error& error) {
    return refusal("not_ready", error.what());
  }
  return std::nullopt;
}

kj::Promise<void> Connection::handleClientProtocolError(kj::HttpHeaders::ProtocolError error,
                                                        Response& response) {
  if (stream_.is_head_too_large()) return kj::READY_NOW;
  return send_last(response, refusal(error.statusCode, "bad_request",
                                     error.statusCode == 501 ? "the method is not one of HTTP/1.1"
                                                             : "the request's head is malformed"));
}

// KJ's description may quote the request, and with it a secret. And calls that have gone to the
// gateway must not be said to be refused.
kj::Promise<void> Connection::handleApplicationError(kj::Exception error,
                                                     kj::Maybe<Response&> response) {
  if (error.getType() == kj::Exception::Type::DISCONNECTED) return kj::READY_NOW;
  if (has_passed_on_) {
    spdlog::error("closing {}: {}", peer_, error.getDescription().cStr());
    return kj::READY_NOW;
  }
  KJ_IF_MAYBE (unsent, response) {
    return send_last(*unsent, refusal("bad_request",
                                      "the body's Content-Length, Transfer-Encoding or chunks are "
                                      "malformed"));
  }
  return kj::READY_NOW;
}

kj::Own<kj::AsyncOutputStream> Connection::begin_reply(Response& response, const Reply& reply,
                                                       kj::Maybe<std::uint64_t> length) {
  kj::HttpHeaders headers(commons_.guard.table());
  headers.set(kj::HttpHeaderId::CONTENT_TYPE, kj::StringPtr(reply.content_type));
  headers.add("X-Content-Type-Options", kj::StringPtr("nosniff"));
  if (reply.header_name != nullptr) {
    headers.add(kj::StringPtr(reply.header_name), kj::StringPtr(reply.header_value.c_str()));
  }
  return response.send(reply.status, status_text(reply.status), headers, length);
}

kj::Promise<void> Connection::send(Response& response, Reply reply) {
  auto output = begin_reply(response, reply, reply.body.size());
  auto body = kj::heap<std::string>(std::move(reply.body));
  kj::Promise<void> written = output->write(body->data(), body->size());
  return written.attach(std::move(output), std::move(body));
}

// For a request whose body may not have been read, so that the next one cannot be found.
kj::Promise<void> Connection::send_last(Response& response, Reply reply) {
  is_closing_ = true;
  stream_.expect_nothing();
  return send(response, std::move(reply));
}

bool Connection::try_to_hold(std::size_t bytes, std::size_t max_total_bytes) {
  const bool fits = bytes <= std::max(held_bytes_, assured_bytes) ||
                    commons_.buffer_bytes - held_bytes_ + bytes <= max_total_bytes;
  if (fits) hold(bytes);
  return fits;
}

void Connection::hold(std::size_t bytes) {
  commons_.buffer_bytes += bytes - std::exchange(held_bytes_, bytes);
}

}  // namespace bohm::actors::http
