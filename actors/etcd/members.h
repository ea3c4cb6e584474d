// Chooses which member of etcd to talk to, and lends out connections to it.
//
// Any number of threads may use it at once. A connection is its borrower's alone until it is given
// back, and the lock is never held over a wait.
#pragma once

#include <future>
#include <mutex>
#include <vector>

#include "actors/etcd/connection.h"

namespace bohm::etcd {

class Members {
 public:
  struct Loan {
    std::unique_ptr<Connection> connection;
    std::size_t member = 0;
    std::uint64_t turn = 0;  // A turn lasts as long as one member is the choice.
  };

  explicit Members(const config::Cluster& cluster);

  // A connection that takes calls. Throws Error, which says what became of each member.
  [[nodiscard]] Loan borrow(Clock::time_point deadline);
  void give_back(Loan loan);

  // Ends that member's turn. Of all the calls that fail in one turn, only the first does anything.
  void pass_over(const Loan& loan);

  [[nodiscard]] bool is_current(const Loan& loan) const;
  [[nodiscard]] std::string name(const Loan& loan) const;

 private:
  class Dial;
  struct Found {
    std::shared_ptr<const addrinfo> targets;
    int error = 0;
  };

  [[nodiscard]] Loan take_idle();
  [[nodiscard]] std::shared_future<Found> look_up(std::size_t member);
  void begin_turn(std::size_t member);

  const std::vector<schema::Address> addresses_;
  const std::shared_ptr<ssl_ctx_st> tls_;

  mutable std::mutex mutex_;
  std::size_t current_ = 0;
  std::uint64_t turn_ = 1;
  std::vector<std::unique_ptr<Connection>> idle_;    // At most one for each thread that calls.
  std::vector<std::shared_future<Found>> look_ups_;  // The latest of each member.
};

}  // namespace bohm::etcd
