#include "actors/gateway/gateway.h"

#include <spdlog/spdlog.h>
#include <sys/epoll.h>
#include <sys/socket.h>

#include <algorithm>
#include <array>
#include <csignal>
#include <future>

#include "actors/gateway/permission.h"
#include "actors/gateway/responses.h"
#include "schema/frame.h"

namespace bohm::actors {
namespace {

using namespace std::chrono_literals;
using engine::Code;
using State = Connection::State;

constexpr std::size_t steps_in_a_turn = 64;
constexpr auto turn_time = 2ms;
constexpr auto heartbeat_period = 900ms;
constexpr std::size_t accepts_in_a_round = 64;
constexpr std::size_t sends_in_a_round = 20;

bool watch(const Descriptor& epoll, int fd, unsigned events, void* about) {
  epoll_event event{events, {about}};
  return epoll_ctl(epoll.get(), EPOLL_CTL_ADD, fd, &event) == 0;
}

// Closing is not enough: epoll goes on while any process has the socket, as a forked child does.
void unwatch(const Descriptor& epoll, int fd) {
  epoll_ctl(epoll.get(), EPOLL_CTL_DEL, fd, nullptr);
}

engine::Problem unauthenticated(std::string_view why) {
  return {Code::unauthenticated, fmt::format("this server needs a token, and {}", why)};
}

void turn_away(Connection& connection, engine::Problem problem) {
  spdlog::warn("closing {}: {}", connection.peer, problem.reason);
  connection.end_with({std::move(problem)});
}

std::string describe_bad_frame(const schema::Frame& frame) {
  switch (frame.state) {
    case schema::Frame::State::too_many_segments:
      return fmt::format("this is not a Cap'n Proto frame of 1 to {} segments",
                         schema::MAX_SEGMENTS);
    case schema::Frame::State::too_large:
      return fmt::format("the frame has {} bytes, and a request may have {}", frame.bytes,
                         schema::MAX_REQUEST_BYTES);
    default:
      return "the stream ends in the middle of a frame";
  }
}

}  // namespace

Gateway::Gateway(Listener listener, Pipeline& pipeline, const config::Topology& topology,
                 const GatewayLimits& limits, cluster::Standing* standing)
    : pipeline_(pipeline),
      limits_(limits),
      tokens_(topology.tokens),
      peer_(standing != nullptr ? std::optional(peer_token(standing->secret())) : std::nullopt),
      tls_(topology.tls ? topology.tls->make_context() : nullptr),
      listener_(std::move(listener)),
      epoll_(Descriptor::require(epoll_create1(EPOLL_CLOEXEC), "epoll_create1")),
      errands_(mailbox_,
               [this](const ConnectionPtr& connection) { answered_.push_back(connection); }),
      intake_(pipeline, limits_, mailbox_,
              [this](const ConnectionPtr& connection) { answered_.push_back(connection); }),
      reads_(pipeline, limits_, errands_, intake_.traffic()),
      changes_(pipeline, topology.application, errands_, intake_, reads_),
      control_(pipeline, limits_, errands_, intake_, changes_, standing) {
  if (standing != nullptr) usher_.emplace(*standing, intake_, errands_);
  intake_.traffic().count_connections = [this] { return accepted_; };
  intake_.traffic().count_waiting_calls = [this] {
    std::size_t calls = 0;
    for (const ConnectionPtr& each : held_back_) {
      calls += each->request ? each->request->calls_left() : 0;
    }
    return calls;
  };
  if (!watch(epoll_, listener_.fd(), EPOLLIN, &listener_) ||
      !watch(epoll_, mailbox_->bell(), EPOLLIN | EPOLLET, nullptr)) {
    throw std::system_error(errno, std::generic_category(), "epoll_ctl");
  }
  thread_ = std::thread([this] { run(); });
}

Gateway::~Gateway() {
  mailbox_->post([this] { begin_stopping(); });
  thread_.join();
}

Descriptor Gateway::connect(const config::Token& token, std::string peer) {
  std::array<int, 2> ends{};
  if (socketpair(AF_UNIX, SOCK_STREAM | SOCK_NONBLOCK | SOCK_CLOEXEC, 0, ends.data()) != 0) {
    throw std::system_error(errno, std::generic_category(), "socketpair");
  }
  auto connection =
      std::make_shared<Connection>(Channel(Descriptor(ends[0]), nullptr), std::move(peer), nullptr);
  connection->token = &connection->local_token.emplace(token);
  mailbox_->post([this, connection = std::move(connection)] {
    if (stopping_since_ || !adopt(connection)) connection->stream.close();
  });
  return Descriptor(ends[1]);
}

void Gateway::await_answers() {
  const auto answered = std::make_shared<std::promise<void>>();
  mailbox_->post([this, answered] { on_answered_ = [answered] { answered->set_value(); }; });
  answered->get_future().wait();
}

// New calls go in before old answers go out, so that the pipeline works while the sockets do.
void Gateway::run() {
  const Monitor::Thread thread(pipeline_.monitor(), Role::gateway, 0);
  sigset_t broken_pipe{};  // OpenSSL does not ask the kernel to spare it that.
  sigaddset(&broken_pipe, SIGPIPE);
  pthread_sigmask(SIG_BLOCK, &broken_pipe, nullptr);

  while (!stopping_since_ || !connections_.empty() || !intake_.idle() || !errands_.idle()) {
    wait_for_events();
    give_turns();
    intake_.submit();

    mailbox_->run_posted();
    send_answers();
    if (on_answered_ && intake_.idle()) std::exchange(on_answered_, nullptr)();

    if (buffer_bytes_ > limits_.max_total_buffer_bytes) shed_memory();
    if (Clock::now() >= next_check_) check_deadlines();
  }
}

// Only some in each round. Sending to all at once would gather the clients into one convoy, which
// leaves the pipeline, the gateway and the clients each idle in turn.
void Gateway::send_answers() {
  for (std::size_t count = 0; count < sends_in_a_round && !answered_.empty(); ++count) {
    const ConnectionPtr connection = std::move(answered_.front());
    answered_.pop_front();
    flush(*connection);
    const bool has_work = connection->request || connection->download ||
                          !connection->stream.received().empty() ||
                          connection->stream.may_receive() || connection->stream.peer_finished() ||
                          stopping_since_ || connection->state != State::serving;
    if (has_work) wake(connection);
  }
}

void Gateway::wait_for_events() {
  const bool has_turns =
      !ready_.empty() || !answered_.empty() || (!held_back_.empty() && intake_.has_room());
  int timeout_ms = 0;
  if (!has_turns && mailbox_->prepare_to_sleep()) {
    const auto left = std::chrono::ceil<std::chrono::milliseconds>(next_check_ - Clock::now());
    timeout_ms = static_cast<int>(std::max(left, 0ms).count());
  }

  std::array<epoll_event, 256> events;
  const int count = epoll_wait(epoll_.get(), events.data(), events.size(), timeout_ms);
  for (const epoll_event& event : std::span(events).first(std::max(count, 0))) {
    if (event.data.ptr == &listener_) {
      accept_connections();
    } else if (event.data.ptr != nullptr) {
      // A socket that is closed reports nothing more, and none is closed during this loop.
      const ConnectionPtr& connection = connections_.at(static_cast<Connection*>(event.data.ptr));
      connection->stream.notice(event.events);
      if (connection->queued && connection->stream.unsent_bytes() != 0) {
        answered_.push_back(connection);
      }
      wake(connection);
    }
  }
}

void Gateway::accept_connections() {
  for (std::size_t count = 0; count < accepts_in_a_round; ++count) {
    Listener::Accepted accepted = listener_.accept();
    if (!accepted.socket) return;
    const auto connection =
        std::make_shared<Connection>(Channel(std::move(accepted.socket), tls_.get()), accepted.peer,
                                     tokens_.empty() ? &anonymous_ : nullptr);
    if (!accepted.borrowed && accepted_ < limits_.max_connections && adopt(connection)) continue;
    const std::string reason =
        fmt::format("the server has {} connections, and {}", accepted_,
                    accepted.borrowed ? "no file descriptor for another" : "can take no more");
    spdlog::warn("turning {} away: {}", connection->peer, reason);
    if (tls_) continue;  // To say why would take a handshake, and so a connection.
    append_error(connection->stream.outbox(), {Code::too_many_connections, reason});
    connection->stream.flush();
  }
}

bool Gateway::adopt(const ConnectionPtr& connection) {
  const int fd = connection->stream.fd();
  if (!watch(epoll_, fd, EPOLLIN | EPOLLOUT | EPOLLRDHUP | EPOLLET, connection.get())) return false;
  connections_.emplace(connection.get(), connection);
  accepted_ += connection->local_token ? 0 : 1;
  return true;
}

void Gateway::begin_stopping() {
  stopping_since_ = next_check_ = Clock::now();
  unwatch(epoll_, listener_.fd());
  listener_.close();
  const engine::Problem refusal{Code::shutting_down, "the server is shutting down"};
  intake_.refuse_all(refusal);
  control_.refuse_all(refusal);
  reads_.stop();
  if (usher_) usher_->stop();
  for (const auto& [_, connection] : connections_) wake(connection);
}

void Gateway::wake(const ConnectionPtr& connection) {
  if (!std::exchange(connection->queued, true)) ready_.push_back(connection);
}

// Those that were held back go first, and one that has had its turn goes behind them.
void Gateway::give_turns() {
  const auto give_turn = [&](std::deque<ConnectionPtr>& queue) {
    ConnectionPtr connection = std::move(queue.front());
    queue.pop_front();
    flush(*connection);
    const Turn turn = connection->stream.open() ? take_turn(connection) : Turn::waits;
    const bool had_no_room = connection->stream.unsent_bytes() >= limits_.max_unsent_bytes;
    flush(*connection);
    if (turn == Turn::pipeline_full) {
      held_back_.push_back(std::move(connection));
    } else if (turn == Turn::used_up ||
               (had_no_room && connection->stream.unsent_bytes() < limits_.max_unsent_bytes)) {
      ready_.push_back(std::move(connection));
    } else {
      connection->queued = false;
    }
  };
  const std::size_t waiting = ready_.size();
  while (!held_back_.empty() && intake_.has_room()) give_turn(held_back_);
  for (std::size_t count = 0; count < waiting; ++count) give_turn(ready_);
}

Gateway::Turn Gateway::take_turn(const ConnectionPtr& pointer) {
  Connection& connection = *pointer;
  const Clock::time_point deadline = Clock::now() + turn_time;
  for (std::size_t step = 0; step < steps_in_a_turn; ++step) {
    if (connection.awaits_actor || connection.expected_bytes >= limits_.max_expected_bytes ||
        connection.stream.unsent_bytes() >= limits_.max_unsent_bytes) {
      return Turn::waits;
    }
    if (connection.download) {
      control_.continue_download(pointer);
      continue;
    }
    if (connection.state != State::serving) {
      wind_down(connection);
      return connection.state == State::lingering && connection.stream.may_receive() ? Turn::used_up
                                                                                     : Turn::waits;
    }
    if (!connection.request && !open_request(connection)) {
      if (connection.state == State::serving && !connection.stream.may_receive())
        return Turn::waits;
      continue;
    }

    if (const std::optional<Turn> end = serve_request(pointer, deadline)) return *end;
    if (step % 8 == 7 && Clock::now() > deadline) break;
  }
  return Turn::used_up;
}

// Returns why the turn ends, if it does.
std::optional<Gateway::Turn> Gateway::serve_request(const ConnectionPtr& connection,
                                                    Clock::time_point deadline) {
  const bool answered = connection->unanswered_calls == 0;
  if (connection->token == nullptr ||
      (connection->token == &anonymous_ && connection->request->root().isAuthenticate())) {
    if (!answered) return Turn::waits;
    authenticate(*connection);
    return std::nullopt;
  }
  if (usher_ && !usher_->lets_pass(connection)) {
    return connection->state == State::serving ? std::optional(Turn::waits) : std::nullopt;
  }
  if (connection->awaits_trial && !answered) return Turn::waits;
  connection->awaits_trial = false;

  if (!connection->request->has_calls()) {
    if (!answered) return Turn::waits;
    control_.serve(connection);
  } else if (connection->request->reads_next) {
    if (answered) reads_.serve(connection, intake_.procedures());
    return Turn::waits;
  } else if (!intake_.has_room()) {
    return Turn::pipeline_full;
  } else if (!intake_.admit(connection, deadline)) {
    connection->request->reads_next = true;
    return std::nullopt;
  } else if (connection->request->has_calls()) {
    return Turn::used_up;
  }
  connection->finish_request();
  return std::nullopt;
}

bool Gateway::open_request(Connection& connection) {
  using FrameState = schema::Frame::State;
  Stream& stream = connection.stream;
  const std::size_t max_bytes =
      connection.token != nullptr ? schema::MAX_REQUEST_BYTES : limits_.max_greeting_bytes;
  schema::Frame frame = schema::measure_frame(stream.received(), max_bytes);
  if (frame.state == FrameState::incomplete && !stopping_since_ && stream.receive(frame.bytes)) {
    frame = schema::measure_frame(stream.received(), max_bytes);
  }
  if (stream.lacks_tls()) {
    turn_away(connection, {Code::tls_required, "this server takes only connections with TLS"});
    return false;
  }
  if (frame.state == FrameState::too_large && connection.token == nullptr) {
    turn_away(connection, unauthenticated("the client has sent none"));
    return false;
  }
  if (frame.state == FrameState::complete) {
    connection.request.emplace(stream.received().substr(0, frame.bytes));
    return true;
  }
  if (frame.state == FrameState::incomplete && !stream.peer_finished() && !stopping_since_) {
    return false;
  }

  connection.state = State::ending;
  if (usher_ && stopping_since_) usher_->send_away(connection);
  if (frame.state != FrameState::incomplete || (!stream.received().empty() && !stopping_since_)) {
    turn_away(connection, {Code::bad_frame, describe_bad_frame(frame)});
  }
  return false;
}

void Gateway::authenticate(Connection& connection) {
  const schema::Request::Reader request = connection.request->root();
  if (!request.isAuthenticate()) {
    return turn_away(connection, unauthenticated("the client has sent none"));
  }
  try {
    const capnp::Text::Reader secret = request.getAuthenticate();
    connection.token = find_token({secret.begin(), secret.size()});
  } catch (const kj::Exception& error) {
    if (!tokens_.empty()) return turn_away(connection, unauthenticated(malformed(error).reason));
    append_error(connection.stream.outbox(), malformed(error));
    return connection.finish_request();
  }
  if (connection.token == nullptr) {
    return turn_away(connection, unauthenticated("does not know the one that was sent"));
  }
  append_authenticated(connection.stream.outbox());
  connection.finish_request();
}

const config::Token* Gateway::find_token(std::string_view secret) const {
  if (const config::Token* const token = config::find_token(tokens_, secret)) return token;
  if (secret.starts_with(cluster::Standing::secret_prefix)) {
    return peer_ ? config::find_token({&*peer_, 1}, secret) : nullptr;
  }
  return tokens_.empty() ? &anonymous_ : nullptr;
}

void Gateway::wind_down(Connection& connection) {
  Stream& stream = connection.stream;
  if (connection.state == State::ending) {
    if (connection.unanswered_calls != 0) return;
    if (const auto problem = std::exchange(connection.last_word, std::nullopt)) {
      append_last_word(stream.outbox(), *problem);
    }
    stream.flush();
    if (stream.unsent_bytes() != 0) return;
    stream.finish_sending();
    connection.state = State::lingering;
    connection.last_progress = Clock::now();
  }
  stream.discard_input();
  if (stream.peer_finished()) close(connection);
}

void Gateway::flush(Connection& connection) {
  connection.stream.flush();
  if (connection.stream.broken()) return close(connection);
  const std::size_t bytes = connection.stream.buffer_bytes();
  buffer_bytes_ += bytes - std::exchange(connection.counted_bytes, bytes);
}

void Gateway::check_deadlines() {
  const Clock::time_point now = Clock::now();
  next_check_ =
      now + (stopping_since_
                 ? 5ms
                 : std::min<Clock::duration>(
                       {1s, limits_.stall_timeout / 4, limits_.greeting_timeout / 4,
                        std::min<std::chrono::microseconds>(limits_.idle_timeout, 4s) / 4}));

  std::vector<ConnectionPtr> overdue;
  for (const auto& [_, connection] : connections_) {
    if (is_overdue(*connection, now)) overdue.push_back(connection);
    end_if_unused(connection, now);
    show_life(connection, now);
  }
  for (const ConnectionPtr& connection : overdue) close(*connection);
}

// The client is told, so it knows that a request which crosses this has not run.
void Gateway::end_if_unused(const ConnectionPtr& connection, Clock::time_point now) {
  if (connection->state != State::serving || connection->local_token) return;
  if (connection->token != nullptr && connection->is_in_use()) connection->last_use = now;
  const auto unused = std::chrono::floor<std::chrono::microseconds>(now - connection->last_use);
  if (connection->token == nullptr) {
    if (unused <= limits_.greeting_timeout) return;
    turn_away(*connection, unauthenticated("the client has not sent one in time"));
  } else {
    if (unused <= limits_.idle_timeout) return;
    connection->end_with({{Code::idle, "the connection was unused for the server's idle_timeout"}});
  }
  wake(connection);
}

// So a client can tell a slow call from a server that is paused. And a client that has gone looks
// like one that has only finished sending, until it is sent something.
void Gateway::show_life(const ConnectionPtr& connection, Clock::time_point now) {
  const bool has_calls = connection->unanswered_calls != 0 ||
                         (connection->request && connection->request->has_calls());
  if (!has_calls || connection->cut_off || connection->stream.unsent_bytes() != 0) {
    connection->waits_since.reset();
  } else if (now - connection->waits_since.value_or(now) >= heartbeat_period) {
    append_outcomes(connection->stream.outbox(), {}, 0, true);
    answered_.push_back(connection);
    connection->waits_since = now;
  } else if (!connection->waits_since) {
    connection->waits_since = now;
  }
}

bool Gateway::is_overdue(Connection& connection, Clock::time_point now) {
  Stream& stream = connection.stream;
  if (stream.is_shaking_hands() && now - connection.opened > limits_.greeting_timeout) return true;
  if (connection.state == State::lingering) {
    return now - connection.last_progress > limits_.linger ||
           (stopping_since_ && stream.all_acknowledged());
  }

  // Only the time counts in which the server waits for the client, and not the other way round.
  const bool received = stream.has_received();
  const bool sent = stream.has_sent();
  const bool owes_reading = stream.unsent_bytes() != 0;
  const bool owes_writing = !stream.received().empty() && !connection.request &&
                            !connection.queued && !connection.awaits_actor &&
                            !connection.download && connection.unanswered_calls == 0;
  if (stopping_since_) {
    if (!owes_reading) connection.last_progress = now;
    return now - std::max(connection.last_progress, *stopping_since_) > limits_.linger;
  }
  if (owes_reading ? sent : received || !owes_writing) connection.last_progress = now;
  if (connection.token != nullptr && (received || sent)) connection.last_use = now;
  if (!received && !sent) {
    stream.release_empty_buffers();
    buffer_bytes_ -= connection.counted_bytes - stream.buffer_bytes();
    connection.counted_bytes = stream.buffer_bytes();
  }
  if (now - connection.last_progress <= limits_.stall_timeout) return false;
  spdlog::warn("closing {}: it has {} for {} ms", connection.peer,
               owes_reading ? "read none of its answers" : "left a frame unfinished",
               limits_.stall_timeout.count());
  return true;
}

void Gateway::shed_memory() {
  while (buffer_bytes_ > limits_.max_total_buffer_bytes) {
    const ConnectionPtr largest = std::ranges::max_element(connections_, {}, [](const auto& entry) {
                                    return entry.second->counted_bytes;
                                  })->second;
    spdlog::warn("closing {}: buffers are over their limit of {} bytes, and it holds the most",
                 largest->peer, limits_.max_total_buffer_bytes);
    close(*largest);
  }
}

// The caller must hold a pointer of its own to the connection.
void Gateway::close(Connection& connection) {
  if (connection.awaits_actor) reads_.cancel(connection);
  connection.request.reset();
  connection.download.reset();
  if (connection.stream.open()) unwatch(epoll_, connection.stream.fd());
  connection.stream.close();
  buffer_bytes_ -= std::exchange(connection.counted_bytes, 0);
  if (connections_.erase(&connection) != 0 && !connection.local_token) --accepted_;
}

}  // namespace bohm::actors
