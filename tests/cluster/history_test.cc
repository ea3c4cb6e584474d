// Three servers and three members of etcd, broken in every way while clients record what they see.
// BOHM_SEEDS=100 makes a long run of it.
#include "tests/cluster/history.h"

#include <doctest/doctest.h>

#include <algorithm>
#include <csignal>
#include <random>

#include "tests/support/seeds.h"

namespace bohm::test {
namespace {

using namespace std::chrono_literals;

// Each fault is mended by the time that it returns.
class Faults {
 public:
  explicit Faults(std::uint64_t seed) : random_(seed) {
    servers_.serve_all();
    history_.emplace(servers_, seed);
  }

  void run() {
    std::vector<std::pair<std::string, void (Faults::*)()>> faults{
        {"kill the leader", &Faults::kill_leader},
        {"stop the leader", &Faults::stop_leader},
        {"pause the leader", &Faults::pause_leader},
        {"cut the leader off", &Faults::cut_leader_off},
        {"kill members of etcd", &Faults::kill_etcd_members},
        {"lose an append's answer", &Faults::lose_an_answer},
        {"lose an append's answer, and the lease", &Faults::lose_an_answer_and_the_lease},
        {"restart everything", &Faults::restart_everything}};
    std::shuffle(faults.begin(), faults.end(), random_);
    history_->await_progress();
    for (const auto& fault : faults) {
      CAPTURE(fault.first);
      for (std::size_t server = 0; server < servers_.size(); ++server) {
        servers_.await_caught_up(server);
      }
      leader_ = servers_.await_leader();
      (this->*fault.second)();
      history_->await_progress();
    }
    history_->check();
  }

 private:
  // The old leader is mended only once its successor has moved on.
  void await_successor() {
    const std::size_t next = servers_.await_leader(leader_);
    const std::uint64_t taken_over = ts_at(next);
    REQUIRE(in_time([&] { return ts_at(next) > taken_over; }));
  }

  [[nodiscard]] std::uint64_t ts_at(std::size_t server) const {
    return servers_.status(server).value_or(client::ServerStatus{}).ts;
  }

  void kill_leader() {
    servers_.kill(leader_);
    await_successor();
    servers_.serve(leader_);
  }

  void stop_leader() {
    servers_.stop(leader_);
    await_successor();
    servers_.serve(leader_);
  }

  void pause_leader() {
    servers_.signal(leader_, SIGSTOP);
    await_successor();
    servers_.signal(leader_, SIGCONT);
  }

  // Its appends arrive late, when another leads.
  void cut_leader_off() {
    servers_.set_network(leader_, Relay::Mode::black_hole);
    await_successor();
    servers_.set_network(leader_, Relay::Mode::pass);
  }

  void kill_etcd_members() {
    const std::size_t first = random_() % 3;
    const std::size_t second = (first + 1 + random_() % 2) % 3;
    etcd_.kill(first);
    history_->await_progress();
    etcd_.kill(second);
    REQUIRE(in_time([&] {
      const auto status = servers_.status((leader_ + 1) % 3);
      return status && !status->cluster->trouble.empty();
    }));
    etcd_.restart(first);
    etcd_.restart(second);
  }

  // Until a follower has run a batch for which the leader still waits, and will wait in vain.
  void have_append_succeed_unheard() {
    REQUIRE(in_time([&] {
      leader_ = servers_.await_leader();
      servers_.set_network(leader_, Relay::Mode::drop_answers);
      std::this_thread::sleep_for(1100ms);  // An append times out after half the lease.
      const std::uint64_t logged = ts_at((leader_ + 1) % 3);
      if (const std::uint64_t heard = ts_at(leader_); heard != 0 && heard < logged) return true;
      servers_.set_network(leader_, Relay::Mode::pass);
      history_->await_progress();
      return false;
    }));
  }

  void lose_an_answer() {
    have_append_succeed_unheard();
    servers_.set_network(leader_, Relay::Mode::pass);
  }

  void lose_an_answer_and_the_lease() {
    have_append_succeed_unheard();
    await_successor();
    servers_.set_network(leader_, Relay::Mode::pass);
  }

  void restart_everything() {
    for (std::size_t each = 0; each < 3; ++each) servers_.signal(each, SIGKILL);
    for (std::size_t each = 0; each < 3; ++each) etcd_.kill(each);
    for (std::size_t each = 0; each < 3; ++each) servers_.kill(each);
    for (std::size_t each = 0; each < 3; ++each) etcd_.restart(each);
    servers_.serve_all();
  }

  std::mt19937_64 random_;
  EtcdServer etcd_{{.members = 3}};

  // So small a log that a server which has been away may need a checkpoint.
  Servers servers_{etcd_, {.lease = "2s", .max_log = "1MiB"}};
  std::optional<History> history_;
  std::size_t leader_ = 0;
};

// Two writes in flight together, which leave cells 6 and 7 at 1 and 33, and then a read.
Evidence sound_evidence() {
  const auto committed = [](std::uint64_t ts, std::int64_t result) {
    client::Outcome outcome{.status = client::Status::committed};
    outcome.ts = ts;
    outcome.result = result;
    return outcome;
  };
  return {{{"mix", 1, 0, 6, false, 1, 1, 3, committed(1, 1)},
           {"mix", 2, 6, 7, false, 1, 2, 4, committed(2, 33)},
           {"look", 0, 0, 0, false, 0, 5, 6, committed(2, 64)}},
          {{1, 1, 1}, {2, 2, 1}},
          64};
}

TEST_CASE("the judge of histories finds each kind of fault") {
  const auto fault_after = [](const std::function<void(Evidence&)>& change) {
    Evidence evidence = sound_evidence();
    change(evidence);
    const std::string fault = fault_in(std::move(evidence));
    return fault.substr(0, fault.find(':'));
  };
  CHECK(fault_after([](Evidence&) {}) == "");
  CHECK(fault_after([](Evidence& it) { it.journal.pop_back(); }) == "not so in the journal");
  CHECK(fault_after([](Evidence& it) { it.journal[0][2] = 2; }) == "took effect again");
  CHECK(fault_after([](Evidence& it) { it.journal.push_back({9, 3, 1}); }) == "never sent");
  CHECK(fault_after([](Evidence& it) { it.calls[1].outcome.result = 2; }) == "wrong result");
  CHECK(fault_after([](Evidence& it) { it.calls[2].outcome.result = 31; }) == "wrong result");
  CHECK(fault_after([](Evidence& it) { it.last_look = 31; }) == "wrong rows at the end");
  CHECK(fault_after([](Evidence& it) { std::swap(it.calls[0], it.calls[1]); }) ==
        "out of its client's order");

  // Each of these is wrong only for one kind of client.
  for (const bool is_allowed : {false, true}) {
    CHECK(fault_after([&](Evidence& it) {
            it.calls[2].is_stale = is_allowed;
            it.calls[2].outcome.ts = 1;
            it.calls[2].outcome.result = 31;
          }) == (is_allowed ? "" : "against real time"));
    CHECK(fault_after([&](Evidence& it) {
            it.calls[1].session = is_allowed ? 0 : 1;
            it.calls[1].outcome = {.status = client::Status::unknown};
          }) == (is_allowed ? "" : "not run, in spite of its id"));
  }
  CHECK(fault_after([](Evidence& it) {
          it.calls[1].session = 0;
          it.calls[1].outcome = {.status = client::Status::refused};
        }) == "not so in the journal");
  CHECK(fault_after([](Evidence& it) {
          it.calls[1].session = 0;
          it.calls[0].began = 7;
          it.calls[0].ended = 8;
        }) == "against real time");
}

TEST_CASE(
    "through every fault, histories are serial, respect real time and lose no answered call") {
  for (std::uint64_t seed = 1; seed <= seed_count(1); ++seed) {
    CAPTURE(seed);
    Faults(seed).run();
  }
}

}  // namespace
}  // namespace bohm::test
