// The bank on Redis or Tarantool, which run redis_bank.lua and tarantool_bank.lua. One thread
// serves all the connections, with one read and one write for as many calls as are ready.
#include <sys/epoll.h>
#include <sys/socket.h>

#include <algorithm>
#include <cerrno>
#include <cstring>
#include <system_error>

#include "bench/servers/bank.h"
#include "bench/servers/protocol.h"
#include "client/answers.h"
#include "client/dialer.h"

namespace bohm::bench {
namespace {

constexpr std::chrono::milliseconds patience{30'000};
constexpr std::int64_t accounts_in_a_call = 1000;
constexpr std::size_t max_reply_bytes = 1U << 20U;

int checked(int result, const char* what) {
  if (result < 0) throw std::system_error(errno, std::generic_category(), what);
  return result;
}

class PeerBank final : public Bank {
 public:
  explicit PeerBank(const TransferOptions& options)
      : options_(options),
        poller_(checked(epoll_create1(EPOLL_CLOEXEC), "cannot make an epoll")),
        connections_(options.connections) {
    for (Connection& connection : connections_) {
      connection.socket = client::Dialer(options.server, patience, {}).dial();
      connection.protocol = make_protocol(options.product);
      watch(connection, EPOLL_CTL_ADD);
    }
  }

  ~PeerBank() noexcept override = default;  // kj::AutoCloseFd would make it noexcept(false).

  void open_accounts() override { call_on_ranges("open_accounts"); }

  void run(Transfers& transfers) override {
    const auto call = [&](Connection& connection, std::uint32_t lane) {
      const Transfer* const transfer = transfers.begin(lane);
      if (transfer == nullptr) return;
      const std::array<std::int64_t, 3> arguments{transfer->from, transfer->to, transfer->amount};
      connection.protocol->write_call(connection.out, lane, procedure_of(options_.errand),
                                      std::span(arguments).first(arity_of(options_.errand)), 2);
      ++unanswered_;
    };
    const std::size_t lanes = options_.connections * options_.in_flight;
    for (std::uint32_t lane = 0; lane < lanes; ++lane) {
      call(connections_[lane / options_.in_flight], lane);
    }
    exchange([&](Connection& connection, const Reply& reply) {
      if (reply.tag >= lanes) throw std::runtime_error("an answer belongs to no call");
      // A rejection returns nothing.
      transfers.end(reply.tag,
                    reply.numbers.empty() ? std::nullopt : std::optional(reply.numbers[0]));
      call(connection, reply.tag);
    });
  }

  std::int64_t ask(std::string_view procedure, std::span<const std::int64_t> arguments) override {
    return call_alone(procedure, arguments).at(0);
  }

  std::uint64_t checkpoint() override { return ask("checkpoint", {}); }

  void read_one_account() override { call_alone("balances", std::array<std::int64_t, 2>{0, 0}); }

  Counters read_balances() override { return call_on_ranges("balances"); }

 private:
  struct Connection {
    client::Socket socket;
    std::unique_ptr<Protocol> protocol;
    engine::ByteBuffer in;
    engine::ByteBuffer out;
    bool is_congested = false;
  };

  std::vector<std::int64_t> call_alone(std::string_view procedure,
                                       std::span<const std::int64_t> arguments) {
    connections_[0].protocol->write_call(connections_[0].out, 0, procedure, arguments, 0);
    ++unanswered_;
    std::vector<std::int64_t> numbers;
    exchange([&](Connection&, const Reply& reply) { numbers = reply.numbers; });
    return numbers;
  }

  // Calls procedure(first id, last id, opening balance) over all accounts, and joins the results.
  Counters call_on_ranges(std::string_view procedure) {
    const auto accounts = static_cast<std::int64_t>(options_.accounts);
    Counters results;
    for (std::int64_t first = 0; first < accounts; first += accounts_in_a_call) {
      const std::array arguments{first, std::min(first + accounts_in_a_call, accounts) - 1,
                                 Transfers::opening_balance};
      const std::vector<std::int64_t> numbers = call_alone(procedure, arguments);
      results.insert(results.end(), numbers.begin(), numbers.end());
    }
    return results;
  }

  // Sends and receives until every call is answered, those that `on_reply` makes too.
  void exchange(auto on_reply) {
    for (Connection& connection : connections_) flush(connection);
    std::array<epoll_event, 64> events{};
    Reply reply;
    while (unanswered_ != 0) {
      const int ready = epoll_wait(poller_, events.data(), events.size(), patience.count());
      if (ready < 0 && errno == EINTR) continue;
      if (checked(ready, "cannot wait for the server") == 0) lose("it does not answer");
      for (const epoll_event& event : std::span(events).first(ready)) {
        Connection& connection = *static_cast<Connection*>(event.data.ptr);
        receive(connection);
        std::string_view rest = connection.in.view();
        while (connection.protocol->read_reply(rest, reply)) {
          --unanswered_;
          on_reply(connection, reply);
        }
        if (rest.size() > max_reply_bytes) lose("its answer does not end");
        keep_only(connection.in, rest);
        flush(connection);
      }
    }
  }

  void receive(Connection& connection) const {
    constexpr std::size_t room = 64U << 10U;
    const std::size_t held = connection.in.size();
    const ssize_t got = recv(connection.socket.fd, connection.in.extend(room), room, MSG_DONTWAIT);
    if (got == 0) lose("it closed the connection");
    connection.in.truncate(held + transferred(got));
  }

  void flush(Connection& connection) {
    const std::string_view out = connection.out.view();
    if (out.empty()) return;
    const std::size_t sent = transferred(
        send(connection.socket.fd, out.data(), out.size(), MSG_DONTWAIT | MSG_NOSIGNAL));
    keep_only(connection.out, out.substr(sent));
    if (connection.is_congested == (sent < out.size())) return;
    connection.is_congested = !connection.is_congested;
    watch(connection, EPOLL_CTL_MOD);
  }

  void watch(Connection& connection, int operation) {
    epoll_event event{connection.is_congested ? EPOLLIN | EPOLLOUT : +EPOLLIN, {&connection}};
    checked(epoll_ctl(poller_, operation, connection.socket.fd, &event), "cannot watch a socket");
  }

  static void keep_only(engine::ByteBuffer& buffer, std::string_view tail) {
    if (!tail.empty()) std::memmove(buffer.data(), tail.data(), tail.size());
    buffer.truncate(tail.size());
  }

  [[nodiscard]] std::size_t transferred(ssize_t result) const {
    if (result < 0 && errno != EAGAIN) lose(std::generic_category().message(errno));
    return std::max<ssize_t>(result, 0);
  }

  [[noreturn]] void lose(const std::string& cause) const {
    throw client::ConnectionError("connection_lost",
                                  "lost the server at " + options_.server + ": " + cause);
  }

  TransferOptions options_;
  kj::AutoCloseFd poller_;
  std::vector<Connection> connections_;
  std::size_t unanswered_ = 0;
};

}  // namespace

std::unique_ptr<Bank> connect_to_peer(const TransferOptions& options) {
  return std::make_unique<PeerBank>(options);
}

}  // namespace bohm::bench
