#include "client/socket.h"

#include <fcntl.h>
#include <netdb.h>
#include <netinet/in.h>
#include <netinet/tcp.h>
#include <poll.h>
#include <sys/socket.h>

#include <algorithm>
#include <cerrno>
#include <cstring>
#include <memory>
#include <system_error>

#include "client/response.h"
#include "schema/frame.h"

namespace bohm::client {
namespace {

using Clock = std::chrono::steady_clock;

constexpr std::size_t first_buffer_bytes = 4U << 10U;
constexpr std::size_t busy_buffer_bytes = 256U << 10U;
constexpr std::size_t max_kept_buffer_bytes = 4U << 20U;

// A server whose machine vanishes from a quiet connection is given up after their sum, 30 s.
constexpr int keepalive_idle_seconds = 15;
constexpr int keepalive_interval_seconds = 5;
constexpr int keepalive_probes = 3;

// Returns an errno, or zero.
int await(pollfd watched, Clock::time_point start, std::chrono::milliseconds timeout,
          const std::atomic<bool>& cancelled) {
  for (;;) {
    const auto left = timeout - duration_cast<std::chrono::milliseconds>(Clock::now() - start);
    const auto wait = std::clamp<std::int64_t>(left.count(), 0, cancel_check_interval.count());
    const int ready = ::poll(&watched, 1, static_cast<int>(wait));
    if (ready > 0) return 0;
    if (ready < 0 && errno != EINTR) return errno;
    if (cancelled) return ECANCELED;
    if (wait == 0) return ETIMEDOUT;
  }
}

// Returns an errno, or zero.
int connect_within(int fd, const addrinfo& target, std::chrono::milliseconds timeout,
                   const std::atomic<bool>& cancelled) {
  if (::connect(fd, target.ai_addr, target.ai_addrlen) == 0) return 0;
  if (errno != EINPROGRESS) return errno;
  if (const int error = await({fd, POLLOUT, 0}, Clock::now(), timeout, cancelled)) return error;
  int error = 0;
  socklen_t size = sizeof error;
  return ::getsockopt(fd, SOL_SOCKET, SO_ERROR, &error, &size) == 0 ? error : errno;
}

// Returns an errno, or zero.
int configure(int fd) {
  const auto set = [fd](int level, int option, int value) {
    return ::setsockopt(fd, level, option, &value, sizeof value) == 0;
  };
  const bool done = ::fcntl(fd, F_SETFL, 0) == 0 && set(IPPROTO_TCP, TCP_NODELAY, 1) &&
                    set(SOL_SOCKET, SO_KEEPALIVE, 1) &&
                    set(IPPROTO_TCP, TCP_KEEPIDLE, keepalive_idle_seconds) &&
                    set(IPPROTO_TCP, TCP_KEEPINTVL, keepalive_interval_seconds) &&
                    set(IPPROTO_TCP, TCP_KEEPCNT, keepalive_probes);
  return done ? 0 : errno;
}

// Trying a local port where nobody listens, a socket may be given that very port, and answer
// itself.
bool is_own_peer(int fd, const addrinfo& target) {
  sockaddr_storage local{};
  socklen_t size = sizeof local;
  return ::getsockname(fd, reinterpret_cast<sockaddr*>(&local), &size) == 0 &&
         size == target.ai_addrlen && std::memcmp(&local, target.ai_addr, size) == 0;
}

kj::AutoCloseFd open_tcp(const schema::Address& address, std::chrono::milliseconds timeout,
                         const std::atomic<bool>& cancelled) {
  const addrinfo hints{.ai_flags = AI_NUMERICSERV, .ai_socktype = SOCK_STREAM};
  addrinfo* found = nullptr;
  const std::string port = std::to_string(address.port);
  if (const int error = ::getaddrinfo(address.host.c_str(), port.c_str(), &hints, &found)) {
    throw std::runtime_error(::gai_strerror(error));
  }
  const std::unique_ptr<addrinfo, decltype(&::freeaddrinfo)> targets(found, ::freeaddrinfo);

  int error = 0;
  for (const addrinfo* target = found; target != nullptr; target = target->ai_next) {
    kj::AutoCloseFd fd(::socket(target->ai_family, SOCK_STREAM | SOCK_NONBLOCK | SOCK_CLOEXEC, 0));
    error = fd.get() < 0 ? errno : connect_within(fd, *target, timeout, cancelled);
    if (error == 0 && is_own_peer(fd, *target)) error = ECONNREFUSED;
    if (error == 0) error = configure(fd);
    if (error == 0) return fd;
  }
  throw std::runtime_error(std::generic_category().message(error));
}

}  // namespace

Socket connect_to(const schema::Address& address, ssl_ctx_st* tls,
                  std::chrono::milliseconds timeout, const std::atomic<bool>& cancelled) {
  Socket socket{open_tcp(address, timeout, cancelled), address.to_string()};
  if (tls == nullptr) return socket;
  socket.tls = std::make_unique<TlsSession>(*tls, socket.fd, address.host);
  const Clock::time_point start = Clock::now();
  while (const short events = socket.tls->shake_hands()) {
    if (const int error = await({socket.fd, events, 0}, start, timeout, cancelled)) {
      throw std::runtime_error("no answer to TLS: " + std::generic_category().message(error));
    }
  }
  return socket;
}

ssize_t Socket::send(std::span<iovec> parts, int flags) const {
  if (tls) return tls->send(parts, flags);
  const msghdr message{.msg_iov = parts.data(), .msg_iovlen = parts.size()};
  return ::sendmsg(fd, &message, flags | MSG_NOSIGNAL);
}

ssize_t Socket::receive(std::span<char> to, int flags) const {
  return tls ? tls->receive(to, flags) : ::recv(fd, to.data(), to.size(), flags);
}

void Socket::send_all(std::string_view bytes) const {
  while (!bytes.empty()) {
    iovec part{const_cast<char*>(bytes.data()), bytes.size()};
    const ssize_t put = send({&part, 1}, 0);
    if (put < 0 && errno != EINTR) return;
    bytes.remove_prefix(std::max<ssize_t>(put, 0));
  }
}

void Socket::limit_blocking(std::chrono::milliseconds time) const {
  if (time.count() == 0) return;
  const timeval limit{time.count() / 1000, time.count() % 1000 * 1000};
  for (const int option : {SO_RCVTIMEO, SO_SNDTIMEO}) {
    if (::setsockopt(fd, SOL_SOCKET, option, &limit, sizeof limit) != 0) {
      throw std::system_error(errno, std::generic_category());
    }
  }
}

std::span<char> FrameBuffer::space() {
  const bool was_full = end_ == capacity();
  if (begin_ > 0) {
    std::memmove(data(), data() + begin_, end_ - begin_);
    end_ -= std::exchange(begin_, 0);
  }
  if (end_ == 0 && capacity() > max_kept_buffer_bytes) words_ = std::vector<std::uint64_t>();
  if (end_ == capacity() || (was_full && capacity() < busy_buffer_bytes)) {
    words_.resize(std::max(first_buffer_bytes, 2 * capacity()) / sizeof(std::uint64_t));
  }
  return {data() + end_, capacity() - end_};
}

void FrameBuffer::filled(std::size_t bytes) { end_ += bytes; }

std::string_view FrameBuffer::next_frame() {
  const std::string_view stream(data() + begin_, end_ - begin_);
  const schema::Frame frame = schema::measure_frame(stream, schema::MAX_RESPONSE_BYTES);
  if (frame.state == schema::Frame::State::incomplete) return {};
  if (frame.state != schema::Frame::State::complete) {
    throw BadResponse("its frame is over the limits; is that a bohm server?");
  }
  begin_ += frame.bytes;
  return stream.substr(0, frame.bytes);
}

}  // namespace bohm::client
