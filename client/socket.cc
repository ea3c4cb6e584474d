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
#include <limits>
#include <memory>
#include <system_error>

#include "client/response.h"
#include "schema/address.h"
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

std::vector<schema::Address> parse_list(std::string_view list) {
  std::vector<schema::Address> addresses;
  for (std::size_t begin = 0; begin <= list.size();) {
    const std::size_t end = std::min(list.find(',', begin), list.size());
    std::string_view item = list.substr(begin, end - begin);
    while (item.starts_with(' ')) item.remove_prefix(1);
    while (item.ends_with(' ')) item.remove_suffix(1);
    try {
      addresses.push_back(schema::Address::parse(item));
    } catch (const std::invalid_argument& error) {
      throw std::invalid_argument("bad server address '" + std::string(item) +
                                  "': " + error.what());
    }
    begin = end + 1;
  }
  return addresses;
}

// Returns an errno, or zero.
int connect_within(int fd, const addrinfo& target, std::chrono::milliseconds timeout) {
  if (::connect(fd, target.ai_addr, target.ai_addrlen) == 0) return 0;
  if (errno != EINPROGRESS) return errno;

  const auto start = Clock::now();
  pollfd watched{fd, POLLOUT, 0};
  for (;;) {
    const auto left = timeout - duration_cast<std::chrono::milliseconds>(Clock::now() - start);
    const auto wait = std::clamp<std::int64_t>(left.count(), 0, std::numeric_limits<int>::max());
    const int ready = ::poll(&watched, 1, static_cast<int>(wait));
    if (ready > 0) break;
    if (ready == 0) return ETIMEDOUT;
    if (errno != EINTR) return errno;
  }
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

// Throws std::runtime_error with the cause alone.
kj::AutoCloseFd connect_to(const schema::Address& address, std::chrono::milliseconds timeout) {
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
    error = fd.get() < 0 ? errno : connect_within(fd, *target, timeout);
    if (error == 0) error = configure(fd);
    if (error == 0) return fd;
  }
  throw std::runtime_error(std::generic_category().message(error));
}

}  // namespace

Socket connect_to_first(std::string_view addresses, std::chrono::milliseconds timeout) {
  std::string failures;
  for (const schema::Address& address : parse_list(addresses)) {
    try {
      return {connect_to(address, timeout), address.to_string()};
    } catch (const std::runtime_error& error) {
      failures += (failures.empty() ? "" : " or ") + address.to_string();
      failures += std::string(" (") + error.what() + ")";
    }
  }
  throw ConnectionError("unreachable", "cannot reach " + failures);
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
