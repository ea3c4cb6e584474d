#include "actors/http/service.h"

#include <fmt/core.h>
#include <pthread.h>
#include <spdlog/spdlog.h>
#include <sys/eventfd.h>
#include <sys/socket.h>

#include <unordered_set>

#include "actors/http/connection.h"

namespace bohm::actors::http {
namespace {

using Observer = kj::UnixEventPort::FdObserver;

kj::Duration to_kj(std::chrono::microseconds time) { return time.count() * kj::MICROSECONDS; }

// Takes connections, and owns them.
class Acceptor final : private kj::TaskSet::ErrorHandler {
 public:
  Acceptor(Listener& listener, Commons& commons, std::size_t max_connections)
      : listener_(listener),
        commons_(commons),
        max_connections_(max_connections),
        observer_(commons.port, listener.fd(), Observer::OBSERVE_READ),
        tasks_(*this) {}

  // Never ends.
  kj::Promise<void> accept() {
    constexpr int accepts_in_turn = 64;
    kj::Timer& timer = commons_.port.getTimer();
    const auto again = [this] { return accept(); };
    for (int count = 0; count < accepts_in_turn; ++count) {
      Listener::Accepted accepted = listener_.accept();
      if (!accepted.socket) {
        // After an error, others may still be waiting, and they bring no new event.
        return observer_.whenBecomesReadable()
            .exclusiveJoin(timer.afterDelay(1 * kj::SECONDS))
            .then(kj::cp(again));
      }
      if (accepted.borrowed || commons_.connections >= max_connections_) {
        turn_away(accepted);
      } else {
        tasks_.add(kj::evalNow([&] { return serve(std::move(accepted)); }));
      }
    }
    return timer.afterDelay(0 * kj::SECONDS).then(kj::cp(again));
  }

  kj::Promise<void> drain() {
    for (Connection* connection : connections_) connection->stop();
    return tasks_.onEmpty().exclusiveJoin(commons_.port.getTimer().afterDelay(commons_.linger));
  }

 private:
  kj::Promise<void> serve(Listener::Accepted accepted) {
    auto connection =
        kj::heap<Connection>(commons_, std::move(accepted.socket), std::move(accepted.peer));
    kj::Promise<void> served = connection->serve();
    Connection* const key = connection.get();
    connections_.insert(key);
    return served.attach(std::move(connection),
                         kj::defer([this, key] { connections_.erase(key); }));
  }

  void turn_away(const Listener::Accepted& accepted) const {
    const std::string reason =
        fmt::format("the server has {} HTTP connections, and {}", commons_.connections,
                    accepted.borrowed ? "no file descriptor for another" : "can take no more");
    spdlog::warn("turning {} away: {}", accepted.peer, reason);
    if (commons_.tls != nullptr) return;  // To say why would take a handshake.
    const std::string reply = serialize_farewell(refusal("too_many_connections", reason));
    ::send(accepted.socket.get(), reply.data(), reply.size(), MSG_NOSIGNAL);
  }

  void taskFailed(kj::Exception&& error) override {
    if (error.getType() == kj::Exception::Type::DISCONNECTED) return;
    spdlog::warn("an HTTP connection has failed: {}", error.getDescription().cStr());
  }

  Listener& listener_;
  Commons& commons_;
  std::size_t max_connections_;
  Observer observer_;
  std::unordered_set<Connection*> connections_;
  kj::TaskSet tasks_;
};

}  // namespace

Service::Service(Listener listener, Entrance& entrance, const config::Topology& topology,
                 const GatewayLimits& limits)
    : listener_(std::move(listener)),
      entrance_(entrance),
      limits_(limits),
      guard_(std::make_unique<Guard>(topology)),
      tls_(topology.tls ? topology.tls->make_context() : nullptr),
      stop_(Descriptor::require(eventfd(0, EFD_CLOEXEC | EFD_NONBLOCK), "eventfd")) {
  std::promise<void> started;
  std::future<void> start = started.get_future();
  thread_ = std::thread(&Service::run, this, std::move(started));
  try {
    start.get();
  } catch (...) {
    thread_.join();
    throw;
  }
}

Service::~Service() {
  eventfd_write(stop_.get(), 1);
  thread_.join();
}

void Service::run(std::promise<void> started) {
  pthread_setname_np(pthread_self(), "bohm-http");
  bool has_started = false;
  try {
    kj::UnixEventPort port;
    kj::EventLoop loop(port);
    kj::WaitScope scope(loop);
    const auto at_most_idle = [&](std::chrono::microseconds time) {
      return to_kj(std::min(time, limits_.idle_timeout));
    };
    Commons commons{.port = port,
                    .entrance = entrance_,
                    .guard = *guard_,
                    .tls = tls_.get(),
                    .head_timeout = at_most_idle(limits_.greeting_timeout),
                    .timeout = at_most_idle(limits_.stall_timeout),
                    .linger = to_kj(limits_.linger)};
    Acceptor acceptor(listener_, commons, limits_.max_http_connections);
    Observer stop(port, stop_.get(), Observer::OBSERVE_READ);
    has_started = true;
    started.set_value();

    stop.whenBecomesReadable().exclusiveJoin(acceptor.accept()).wait(scope);
    acceptor.drain().wait(scope);
  } catch (const kj::Exception& error) {
    if (has_started) throw;
    started.set_exception(std::make_exception_ptr(
        std::runtime_error(fmt::format("cannot serve HTTP: {}", error.getDescription().cStr()))));
  }
}

}  // namespace bohm::actors::http
