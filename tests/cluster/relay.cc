#include "tests/cluster/relay.h"

#include <doctest/doctest.h>
#include <netinet/tcp.h>
#include <poll.h>
#include <sys/eventfd.h>

#include <algorithm>
#include <array>
#include <vector>

namespace bohm::test {
namespace {

// Both return false once the connection is over. Nothing is read until the last of it has gone on.
bool read_if_empty(const actors::Descriptor& from, std::string& held) {
  if (!held.empty()) return true;
  std::array<char, 64U << 10U> bytes;
  const ssize_t got = ::recv(from.get(), bytes.data(), bytes.size(), 0);
  if (got > 0) held.assign(bytes.data(), got);
  return got > 0 || (got < 0 && errno == EAGAIN);
}

bool write_held(const actors::Descriptor& to, std::string& held) {
  if (held.empty()) return true;
  const ssize_t put = ::send(to.get(), held.data(), held.size(), MSG_NOSIGNAL);
  if (put > 0) held.erase(0, put);
  return put > 0 || errno == EAGAIN;
}

}  // namespace

Relay::Relay(const schema::Address& server)
    : server_port_(server.port),
      wake_(actors::Descriptor::require(::eventfd(0, EFD_NONBLOCK | EFD_CLOEXEC), "eventfd")) {
  REQUIRE(server.host == "127.0.0.1");
  REQUIRE(::listen(port_.socket(), SOMAXCONN) == 0);
  thread_ = std::thread([this] { run(); });
}

Relay::~Relay() {
  {
    const std::lock_guard lock(mutex_);
    stopping_ = true;
  }
  wake();
  thread_.join();
}

void Relay::set(Mode mode) {
  const std::lock_guard lock(mutex_);
  mode_ = mode;
  for (Pipe& pipe : pipes_) {
    if (mode == Mode::refuse || (pipe.has_lost && mode == Mode::pass)) sever(pipe);
  }
  wake();
}

void Relay::cut() {
  const std::lock_guard lock(mutex_);
  for (Pipe& pipe : pipes_) sever(pipe);
  wake();
}

void Relay::stall() {
  const std::lock_guard lock(mutex_);
  for (Pipe& pipe : pipes_) pipe.is_stalled = true;
}

bool Relay::holds_request() {
  const std::lock_guard lock(mutex_);
  return std::ranges::any_of(pipes_, [](const Pipe& pipe) {
    std::array<char, 1024> bytes{};
    return pipe.is_stalled && ::recv(pipe.client.socket.get(), bytes.data(), bytes.size(),
                                     MSG_PEEK) == std::ssize(bytes);
  });
}

// Only the relay's thread closes a socket, since it may be polling that one now.
void Relay::sever(Pipe& pipe) {
  ::shutdown(pipe.client.socket.get(), SHUT_RDWR);
  pipe.is_severed = true;
}

void Relay::run() {
  std::unique_lock lock(mutex_);
  while (!stopping_) {
    accept();
    pipes_.remove_if([this](Pipe& pipe) { return !move(pipe); });

    std::vector<pollfd> awaited{{wake_.get(), POLLIN}, {port_.socket(), POLLIN}};
    const auto await = [&](const End& end, const End& other) {
      const int events = (other.unsent.empty() ? POLLIN : 0) | (end.unsent.empty() ? 0 : POLLOUT);
      if (events != 0) awaited.push_back({end.socket.get(), static_cast<short>(events)});
    };
    for (const Pipe& pipe : pipes_) {
      if (mode_ == Mode::black_hole || pipe.is_stalled) continue;
      await(pipe.client, pipe.server);
      await(pipe.server, pipe.client);
    }
    lock.unlock();
    ::poll(awaited.data(), awaited.size(), -1);
    eventfd_t wakes = 0;
    ::eventfd_read(wake_.get(), &wakes);
    lock.lock();
  }
}

void Relay::accept() {
  while (actors::Descriptor client{
      ::accept4(port_.socket(), nullptr, nullptr, SOCK_NONBLOCK | SOCK_CLOEXEC)}) {
    if (mode_ == Mode::refuse) continue;
    actors::Descriptor server = make_tcp_socket();
    const int on = 1;
    for (const int socket : {client.get(), server.get()}) {
      ::setsockopt(socket, IPPROTO_TCP, TCP_NODELAY, &on, sizeof on);
    }
    const sockaddr_in target = loopback_at(server_port_);
    if (::connect(server.get(), reinterpret_cast<const sockaddr*>(&target), sizeof target) == 0 ||
        errno == EINPROGRESS) {
      pipes_.push_back({.client = {std::move(client)}, .server = {std::move(server)}});
    }
  }
}

bool Relay::move(Pipe& pipe) const {
  if (pipe.is_severed) return false;
  if (mode_ == Mode::black_hole || pipe.is_stalled) return true;
  End& client = pipe.client;
  End& server = pipe.server;
  if (!read_if_empty(client.socket, server.unsent) || !write_held(server.socket, server.unsent) ||
      !read_if_empty(server.socket, client.unsent)) {
    return false;
  }
  if (mode_ == Mode::drop_answers && !client.unsent.empty()) {
    client.unsent.clear();
    pipe.has_lost = true;
  }
  return write_held(client.socket, client.unsent);
}

void Relay::wake() const { ::eventfd_write(wake_.get(), 1); }

}  // namespace bohm::test
