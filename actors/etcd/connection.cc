#include "actors/etcd/connection.h"

#include <arpa/inet.h>
#include <fmt/core.h>
#include <nghttp2/nghttp2.h>

#include <algorithm>
#include <array>
#include <charconv>
#include <cstring>
#include <vector>

#include "actors/etcd/etcd.h"

namespace bohm::etcd {
namespace {

// Before each message: a byte that says whether it is compressed, and its size in four more.
constexpr std::size_t prefix_bytes = 5;

// So wide that TCP alone holds a member back.
constexpr std::int32_t window_bytes = Client::max_response_bytes;

// A member that never stops sending must not hold a caller past its deadline.
constexpr int max_reads_in_a_row = 16;

// The most that gRPC's eight digits can say.
constexpr std::chrono::milliseconds max_grpc_timeout{99'999'999};

void require_http2(ssize_t result) {
  if (result < 0)
    throw Broken(fmt::format("HTTP/2: {}", nghttp2_strerror(static_cast<int>(result))));
}

// nghttp2 copies both, and changes neither.
nghttp2_nv header(std::string_view name, std::string_view value) {
  const auto bytes = [](std::string_view text) {
    return reinterpret_cast<std::uint8_t*>(const_cast<char*>(text.data()));
  };
  return {bytes(name), bytes(value), name.size(), value.size(), NGHTTP2_NV_FLAG_NONE};
}

std::string_view as_text(const std::uint8_t* bytes, std::size_t size) {
  return {reinterpret_cast<const char*>(bytes), size};
}

// The member gives up a little before we do. Its saying so tells it from one that is gone.
std::string grpc_timeout(Clock::time_point deadline) {
  const auto left = std::chrono::ceil<std::chrono::milliseconds>(deadline - Clock::now());
  return fmt::format(
      "{}m", std::clamp(left - left / 10, std::chrono::milliseconds(1), max_grpc_timeout).count());
}

}  // namespace

void await_any(std::span<pollfd> sockets, Clock::time_point deadline) {
  const auto left = std::chrono::ceil<std::chrono::milliseconds>(deadline - Clock::now());
  ::poll(sockets.data(), sockets.size(),
         static_cast<int>(std::clamp<std::int64_t>(left.count(), 0, INT32_MAX)));
}

struct Connection::Callbacks {
  static Call& call_of(void* self) { return static_cast<Connection*>(self)->call_; }

  static int on_frame(nghttp2_session* /*session*/, const nghttp2_frame* frame, void* self) {
    const nghttp2_frame_hd& head = frame->hd;
    if (head.type == NGHTTP2_SETTINGS) static_cast<Connection*>(self)->greeted_ = true;
    if (head.type == NGHTTP2_HEADERS && (head.flags & NGHTTP2_FLAG_END_STREAM) != 0 &&
        head.stream_id == call_of(self).stream) {
      call_of(self).ended = true;
    }
    return 0;
  }

  static int on_header(nghttp2_session* /*session*/, const nghttp2_frame* frame,
                       const std::uint8_t* name_bytes, std::size_t name_size,
                       const std::uint8_t* value_bytes, std::size_t value_size,
                       std::uint8_t /*flags*/, void* self) {
    Call& call = call_of(self);
    if (frame->hd.stream_id != call.stream) return 0;
    const std::string_view name = as_text(name_bytes, name_size);
    const std::string_view value = as_text(value_bytes, value_size);
    if (name == "grpc-status") {
      int code = static_cast<int>(Status::Code::unknown);
      std::from_chars(value.data(), value.data() + value.size(), code);
      call.status.code = static_cast<Status::Code>(code);
    } else if (name == "grpc-message") {
      call.status.message = value;
    } else if (name == ":status" && value != "200") {
      call.status.message = fmt::format("HTTP status {}", value);
    }
    return 0;
  }

  static int on_data(nghttp2_session* /*session*/, std::uint8_t /*flags*/, std::int32_t stream,
                     const std::uint8_t* bytes, std::size_t size, void* self) {
    Call& call = call_of(self);
    if (stream != call.stream) return 0;
    call.received.erase(0, std::exchange(call.taken, 0));
    call.overflowed = call.received.size() + size > prefix_bytes + Client::max_response_bytes;
    if (call.overflowed) return NGHTTP2_ERR_CALLBACK_FAILURE;
    call.received += as_text(bytes, size);
    return 0;
  }

  static int on_close(nghttp2_session* /*session*/, std::int32_t stream, std::uint32_t error,
                      void* self) {
    Call& call = call_of(self);
    if (stream != call.stream || std::exchange(call.ended, true)) return 0;
    if (error == NGHTTP2_CANCEL) call.status.code = Status::Code::cancelled;
    if (call.status.message.empty()) {
      call.status.message =
          fmt::format("the call was cut short ({})", nghttp2_http2_strerror(error));
    }
    return 0;
  }

  static ssize_t read_request(nghttp2_session* /*session*/, std::int32_t stream, std::uint8_t* to,
                              std::size_t room, std::uint32_t* flags,
                              nghttp2_data_source* /*source*/, void* self) {
    Call& call = call_of(self);
    if (stream != call.stream) return NGHTTP2_ERR_TEMPORAL_CALLBACK_FAILURE;
    const std::size_t size = call.request.copy(reinterpret_cast<char*>(to), room, call.sent);
    call.sent += size;
    if (call.sent == call.request.size()) {
      *flags |= NGHTTP2_DATA_FLAG_EOF | (call.stays_open ? NGHTTP2_DATA_FLAG_NO_END_STREAM : 0);
    }
    return static_cast<ssize_t>(size);
  }

  static nghttp2_session* make_session(Connection* self) {
    nghttp2_session_callbacks* callbacks = nullptr;
    require_http2(nghttp2_session_callbacks_new(&callbacks));
    nghttp2_session_callbacks_set_on_frame_recv_callback(callbacks, on_frame);
    nghttp2_session_callbacks_set_on_header_callback(callbacks, on_header);
    nghttp2_session_callbacks_set_on_data_chunk_recv_callback(callbacks, on_data);
    nghttp2_session_callbacks_set_on_stream_close_callback(callbacks, on_close);
    nghttp2_session* session = nullptr;
    const int result = nghttp2_session_client_new(&session, callbacks, self);
    nghttp2_session_callbacks_del(callbacks);
    require_http2(result);
    return session;
  }
};

Connection::Connection(const addrinfo& target, const schema::Address& member, ssl_ctx_st* tls)
    : link_(target, member.host, tls),
      authority_(member.to_string()),
      session_(Callbacks::make_session(this), nghttp2_session_del) {
  const std::array<nghttp2_settings_entry, 2> settings{
      {{NGHTTP2_SETTINGS_ENABLE_PUSH, 0}, {NGHTTP2_SETTINGS_INITIAL_WINDOW_SIZE, window_bytes}}};
  require_http2(
      nghttp2_submit_settings(session_.get(), NGHTTP2_FLAG_NONE, settings.data(), settings.size()));
  require_http2(
      nghttp2_session_set_local_window_size(session_.get(), NGHTTP2_FLAG_NONE, 0, window_bytes));
}

void Connection::advance() {
  const bool was_running = !call_.ended;
  try {
    receive();
    send();
  } catch (const HungUp& hung_up) {
    // An answer stands, though the connection ends right behind it. That shows again next time.
    if (was_running && call_.ended) return;
    if (greeted_) throw;
    throw Broken(
        fmt::format("{}; does it {} TLS?", hung_up.what(), link_.has_tls() ? "speak" : "require"));
  }
}

bool Connection::advance_until(Clock::time_point deadline) {
  if (Clock::now() >= deadline) return false;
  pollfd socket = awaited();
  await_any({&socket, 1}, deadline);
  advance();
  return true;
}

bool Connection::takes_calls() const {
  return greeted_ && nghttp2_session_check_request_allowed(session_.get()) != 0;
}

void Connection::start(std::string_view method, std::string_view request,
                       std::optional<Clock::time_point> deadline) {
  // A call that ended before all of it was sent would stay open on our side for ever.
  if (nghttp2_session_get_stream_local_close(session_.get(), call_.stream) == 0) {
    require_http2(
        nghttp2_submit_rst_stream(session_.get(), NGHTTP2_FLAG_NONE, call_.stream, NGHTTP2_CANCEL));
  }
  call_ = {.request = std::string(prefix_bytes, '\0'), .stays_open = !deadline};
  const std::uint32_t size = htonl(static_cast<std::uint32_t>(request.size()));
  std::memcpy(&call_.request[1], &size, sizeof size);
  call_.request += request;

  const std::string timeout = deadline ? grpc_timeout(*deadline) : "";
  std::vector headers{header(":method", "POST"),
                      header(":scheme", link_.has_tls() ? "https" : "http"),
                      header(":authority", authority_),
                      header(":path", method),
                      header("content-type", "application/grpc"),
                      header("te", "trailers"),
                      header("hasleader", "true")};  // A member with no leader refuses at once.
  if (deadline) headers.push_back(header("grpc-timeout", timeout));
  const nghttp2_data_provider body{.read_callback = Callbacks::read_request};
  call_.stream = nghttp2_submit_request(session_.get(), nullptr, headers.data(), headers.size(),
                                        &body, nullptr);
  require_http2(call_.stream);
  send();
}

std::optional<std::string> Connection::take_answer() {
  const std::string_view received = std::string_view(call_.received).substr(call_.taken);
  if (received.size() < prefix_bytes) return std::nullopt;
  if (received[0] != 0) throw Broken("its answer is compressed, which we did not ask for");
  std::uint32_t size = 0;
  std::memcpy(&size, &received[1], sizeof size);
  const std::size_t end = prefix_bytes + ntohl(size);
  if (received.size() < end) return std::nullopt;

  std::string answer(received.substr(prefix_bytes, end - prefix_bytes));
  call_.taken += end;
  if (call_.taken == call_.received.size()) {  // An idle connection keeps no large answer.
    std::string().swap(call_.received);
    call_.taken = 0;
  }
  return answer;
}

void Connection::receive() {
  for (int reads = 0; reads < max_reads_in_a_row; ++reads) {
    const std::string_view bytes = link_.receive();
    if (bytes.empty()) return;
    require_http2(nghttp2_session_mem_recv(
        session_.get(), reinterpret_cast<const std::uint8_t*>(bytes.data()), bytes.size()));
  }
}

void Connection::send() {
  const std::uint8_t* bytes = nullptr;
  while (const ssize_t size = nghttp2_session_mem_send(session_.get(), &bytes)) {
    require_http2(size);
    link_.queue(as_text(bytes, size));
  }
  link_.flush();
  if (nghttp2_session_want_read(session_.get()) == 0) {
    throw HungUp(greeted_ ? "it ended the connection" : "it does not speak gRPC");
  }
}

}  // namespace bohm::etcd
