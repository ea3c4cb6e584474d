#include "actors/etcd/members.h"

#include <fmt/core.h>
#include <netdb.h>

#include <algorithm>

#include "actors/etcd/etcd.h"
#include "engine/base/check.h"

namespace bohm::etcd {
namespace {

// How long an address may be silent before the next is tried as well.
constexpr std::chrono::milliseconds max_head_start{50};

// No descriptor tells of a name that has been found.
constexpr std::chrono::milliseconds look_up_check_interval{1};

bool is_ready(const auto& future) {
  return future.wait_for(std::chrono::seconds(0)) == std::future_status::ready;
}

}  // namespace

// Finds a member that greets us. They are tried in order and side by side, so one that is paused or
// cut off costs only its head start. No request has gone out yet, so trying several is safe.
class Members::Dial {
 public:
  Dial(Members& members, std::size_t first) : members_(members), first_(first) {}

  // The loan has no turn yet.
  Loan run(Clock::time_point deadline) {
    const std::size_t count = members_.addresses_.size();
    const Clock::duration head_start = std::min<Clock::duration>(
        max_head_start, (deadline - Clock::now()) / static_cast<int>(2 * count));
    for (Clock::time_point next_start;;) {
      if (attempts_.size() < count && (Clock::now() >= next_start || all_have_failed())) {
        const std::size_t member = (first_ + attempts_.size()) % count;
        attempts_.push_back({.member = member, .look_up = members_.look_up(member)});
        attempts_.back().look_up.wait_for(look_up_check_interval);
        next_start = Clock::now() + head_start;
      }
      for (Attempt& attempt : attempts_) {
        if (auto greeted = advance(attempt)) return {std::move(greeted), attempt.member};
      }
      const bool has_more = attempts_.size() < count;
      if (Clock::now() >= deadline || (all_have_failed() && !has_more)) throw Error(describe());
      if (!all_have_failed()) wait(has_more ? std::min(next_start, deadline) : deadline);
    }
  }

 private:
  struct Attempt {
    std::size_t member = 0;
    std::shared_future<Found> look_up;                     // Empty once it has been used.
    std::vector<std::unique_ptr<Connection>> connections;  // One for each address of its name.
    std::string cause;

    [[nodiscard]] bool has_failed() const { return !look_up.valid() && connections.empty(); }
  };

  void connect(Attempt& attempt) const {
    const Found found = std::exchange(attempt.look_up, {}).get();
    if (found.error != 0) attempt.cause = ::gai_strerror(found.error);
    for (const addrinfo* target = found.targets.get(); target != nullptr;
         target = target->ai_next) {
      try {
        attempt.connections.push_back(std::make_unique<Connection>(
            *target, members_.addresses_[attempt.member], members_.tls_.get()));
      } catch (const Broken& broken) {
        attempt.cause = broken.what();
      }
    }
  }

  std::unique_ptr<Connection> advance(Attempt& attempt) const {
    if (attempt.look_up.valid() && is_ready(attempt.look_up)) connect(attempt);
    for (std::unique_ptr<Connection>& connection : attempt.connections) {
      try {
        connection->advance();
        if (connection->takes_calls()) return std::move(connection);
      } catch (const Broken& broken) {
        attempt.cause = broken.what();
        connection.reset();
      }
    }
    std::erase(attempt.connections, nullptr);
    return nullptr;
  }

  void wait(Clock::time_point until) const {
    std::vector<pollfd> sockets;
    for (const Attempt& attempt : attempts_) {
      if (attempt.look_up.valid()) until = std::min(until, Clock::now() + look_up_check_interval);
      for (const auto& connection : attempt.connections) sockets.push_back(connection->awaited());
    }
    await_any(sockets, until);
  }

  [[nodiscard]] bool all_have_failed() const {
    return std::ranges::all_of(attempts_, &Attempt::has_failed);
  }

  [[nodiscard]] std::string describe() const {
    std::string tried;
    for (const Attempt& attempt : attempts_) {
      const char* const waiting =
          attempt.look_up.valid() ? "its name was not found in time" : "no greeting in time";
      tried += fmt::format("{}{} ({})", tried.empty() ? "" : ", ",
                           members_.addresses_[attempt.member].to_string(),
                           attempt.has_failed() ? attempt.cause : waiting);
    }
    return "no member of etcd answers; tried " + tried;
  }

  Members& members_;
  std::size_t first_;
  std::vector<Attempt> attempts_;
};

Members::Members(const config::Cluster& cluster)
    : addresses_(cluster.etcd),
      tls_(cluster.etcd_tls ? make_tls_context(*cluster.etcd_tls) : nullptr),
      look_ups_(addresses_.size()) {
  BOHM_CHECK(!addresses_.empty());
}

Members::Loan Members::borrow(Clock::time_point deadline) {
  Loan idle = take_idle();
  for (; idle.connection; idle = take_idle()) {
    try {
      idle.connection->advance();
      if (idle.connection->takes_calls()) return idle;
    } catch (const Broken&) {
      continue;  // It broke while idle, as when a member restarts. That need cost no request.
    }
  }

  Loan loan = Dial(*this, idle.member).run(deadline);
  const std::lock_guard lock(mutex_);
  if (turn_ == idle.turn && loan.member != current_) begin_turn(loan.member);
  if (loan.member == current_) loan.turn = turn_;
  return loan;
}

void Members::give_back(Loan loan) {
  const std::lock_guard lock(mutex_);
  if (loan.turn == turn_) idle_.push_back(std::move(loan.connection));
}

void Members::pass_over(const Loan& loan) {
  const std::lock_guard lock(mutex_);
  if (loan.turn == turn_) begin_turn((current_ + 1) % addresses_.size());
}

bool Members::is_current(const Loan& loan) const {
  const std::lock_guard lock(mutex_);
  return loan.turn == turn_;
}

std::string Members::name(const Loan& loan) const { return addresses_[loan.member].to_string(); }

Members::Loan Members::take_idle() {
  const std::lock_guard lock(mutex_);
  Loan loan{.member = current_, .turn = turn_};
  if (!idle_.empty()) {
    loan.connection = std::move(idle_.back());
    idle_.pop_back();
  }
  return loan;
}

// On a thread of its own, since a resolver keeps to no deadline of ours. Each dial asks anew, so a
// member may come back at another address.
std::shared_future<Members::Found> Members::look_up(std::size_t member) {
  const std::lock_guard lock(mutex_);
  std::shared_future<Found>& latest = look_ups_[member];
  if (latest.valid() && !is_ready(latest)) return latest;
  latest = std::async(std::launch::async, [&address = addresses_[member]] {
    const addrinfo hints{.ai_flags = AI_NUMERICSERV, .ai_socktype = SOCK_STREAM};
    addrinfo* targets = nullptr;
    const std::string port = std::to_string(address.port);
    const int error = ::getaddrinfo(address.host.c_str(), port.c_str(), &hints, &targets);
    return error == 0 ? Found{.targets = {targets, ::freeaddrinfo}} : Found{.error = error};
  });
  return latest;
}

void Members::begin_turn(std::size_t member) {
  current_ = member;
  ++turn_;
  idle_.clear();
}

}  // namespace bohm::etcd
