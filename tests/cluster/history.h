// Clients that record all that they ask of a cluster and are told, and the judge of that record.
#pragma once

#include <atomic>
#include <deque>
#include <thread>

#include "tests/cluster/servers.h"

namespace bohm::test {

class History {
 public:
  // The clients run from now on.
  History(const Servers& servers, std::uint64_t seed);
  ~History();

  // Until every client has had some more calls committed.
  void await_progress() const;

  // Lets the clients finish, and checks that all they were told fits one serial order: that of the
  // timestamps, which must respect real time and the order of each client's calls.
  void check();

  struct Call {
    std::string procedure;
    std::int64_t number = 0;  // Of a write. No other has it.
    std::int64_t from = 0;
    std::int64_t to = 0;
    bool is_stale = false;
    int session = 0;          // Calls that share one must all run, in the order that they began.
    std::uint64_t began = 0;  // Both by one count of all events.
    std::uint64_t ended = 0;
    client::Outcome outcome;
  };

 private:
  enum class Habit { writes_with_ids, writes_without, reads, reads_stale };

  struct Caller {
    Habit habit;
    std::optional<client::Client> client;
    std::deque<Call> calls;
    std::atomic<std::uint64_t> committed = 0;
    std::thread thread;
  };

  void run(Caller& caller, std::uint64_t seed);
  void finish();

  const Servers& servers_;
  std::atomic<std::uint64_t> events_ = 0;
  std::atomic<bool> finishing_ = false;
  std::deque<Caller> callers_;
};

// All that was asked and told, and the journal's rows and the result of `look` afterwards.
struct Evidence {
  std::vector<History::Call> calls;
  std::vector<client::List> journal;
  std::int64_t last_look = 0;
};

// Empty if nothing is wrong.
[[nodiscard]] std::string fault_in(Evidence evidence);

}  // namespace bohm::test
