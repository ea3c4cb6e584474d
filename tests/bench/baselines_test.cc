#include <doctest/doctest.h>
#include <sched.h>

#include "bench/baselines/locking.h"
#include "bench/baselines/multiversion.h"
#include "bench/baselines/occ.h"
#include "config/topology.h"

using namespace bohm::bench;

TYPE_TO_STRING_AS("2pl", Locking);
TYPE_TO_STRING_AS("occ", Occ);
TYPE_TO_STRING_AS("hekaton", Hekaton);
TYPE_TO_STRING_AS("si", SnapshotIsolation);

namespace {

// Transactions on a few rows, each of which shows one anomaly in its results or in the final rows.
struct Probe {
  enum Kind : std::size_t {
    outbid,  // Reads row a, and sets row b to one more than the larger of the two.
    move,    // Takes one from row a and gives it to row b.
    audit,   // Returns 1 unless all rows add up to zero.
  };
  static constexpr std::int64_t rows = 4;

  bool yields = false;  // Halfway, so that transactions overlap on any number of cores.

  [[nodiscard]] static Shape shape() { return {.rows = rows, .row_bytes = 208}; }

  static void keys(auto& k, Call call) {
    if (call.kind == audit) {
      for (std::int64_t key = 0; key < rows; ++key) k.read(0, key);
      return;
    }
    call.kind == outbid ? k.read(0, call[0]) : k.write(0, call[0]);
    k.write(0, call[1]);
  }

  std::int64_t run(auto& tx, Call call) const {
    if (call.kind == audit) {
      std::int64_t sum = tx.read(0, 0);
      pause();
      for (std::int64_t key = 1; key < rows; ++key) sum += tx.read(0, key);
      return sum != 0 ? 1 : 0;
    }
    if (call.kind == outbid) {
      const std::int64_t bid = tx.read(0, call[0]) / 3;  // A row has three counters.
      pause();
      tx.update(0, call[1], [&](std::int64_t own) { return std::max(own, bid) + 1; });
    } else {
      tx.update(0, call[0], [](std::int64_t held) { return held - 1; });
      pause();
      tx.update(0, call[1], [](std::int64_t held) { return held + 1; });
    }
    return 0;
  }

  void pause() const {
    if (yields) sched_yield();
  }
};

Script script_of(std::initializer_list<std::array<std::int64_t, 3>> calls, std::size_t times = 1) {
  Script script;
  for (std::size_t time = 0; time < times; ++time) {
    for (const auto& call : calls) script.add(call[0], std::span(call).subspan(1));
  }
  return script;
}

constexpr std::size_t workers = 4;

// Once with workers that race on their own cores, and once with workers that take turns.
template <class Engine>
void contend(const Script& script, auto check) {
  const std::vector<unsigned> usable = bohm::config::usable_cores();
  for (const bool yields : {false, true}) {
    std::vector<unsigned> cores;
    while (cores.size() < workers) cores.push_back(usable[cores.size() % usable.size()]);
    const Run run = drive<Engine>(Probe{yields}, script, cores, Seconds(0.05), 20);
    CAPTURE(yields);
    CHECK(run.tally.all_committed());
    check(run);
  }
}

// Two transactions on one thread, which both run before either commits.
template <class Engine>
struct Overlap {
  explicit Overlap(const Script& script) {
    for (std::size_t number = 0; number < 2; ++number) {
      pair[number].declare(Probe{}, script[number]);
      pair[number].begin();
    }
    for (std::size_t number = 0; number < 2; ++number) Probe{}.run(pair[number], script[number]);
  }

  Engine engine{Probe::shape(), 2};
  std::array<typename Engine::Worker, 2> pair{{{engine, 0}, {engine, 1}}};
};

const Script skew = script_of({{Probe::outbid, 0, 1}, {Probe::outbid, 1, 0}});

}  // namespace

TEST_CASE_TEMPLATE("write skew: under contention, every bid tops all those before it", Engine,
                   Locking, Occ, Hekaton) {
  contend<Engine>(script_of({{Probe::outbid, 0, 1}, {Probe::outbid, 1, 0}}, workers),
                  [](const Run& run) {
                    CHECK(std::max(run.counters[0], run.counters[1]).value() ==
                          static_cast<std::int64_t>(run.tally.committed));
                  });
}

TEST_CASE_TEMPLATE("lost update and read skew: under contention, every audit and row is right",
                   Engine, Locking, Occ, Hekaton, SnapshotIsolation) {
  const Script script = script_of({{Probe::move, 0, 3},
                                   {Probe::audit},
                                   {Probe::move, 3, 1},
                                   {Probe::move, 2, 0},
                                   {Probe::move, 1, 0}},
                                  workers);
  contend<Engine>(script, [&](const Run& run) {
    Counters expected(Probe::rows, 0);
    for (const Cycle& cycle : run.tally.cycles) {
      cycle.for_each_taken([&](std::size_t at, std::int64_t times) {
        if (script[at].kind != Probe::move) return;
        *expected[script[at][0]] -= times;
        *expected[script[at][1]] += times;
      });
    }
    CHECK(run.counters == expected);
    CHECK(run.tally.results == 0);
  });
}

TEST_CASE_TEMPLATE("write skew: the later of the two aborts", Engine, Occ, Hekaton) {
  Overlap<Engine> overlap(skew);
  CHECK(overlap.pair[0].commit());
  CHECK_FALSE(overlap.pair[1].commit());
  CHECK(overlap.engine.read_back() == Counters{0, 1, 0, 0});
}

TEST_CASE("write skew: snapshot isolation admits it") {
  Overlap<SnapshotIsolation> overlap(skew);
  CHECK(overlap.pair[0].commit());
  CHECK(overlap.pair[1].commit());
  CHECK(overlap.engine.read_back() == Counters{1, 1, 0, 0});  // Either order would give a 2.
}

TEST_CASE_TEMPLATE("lost update: the later of two writers of a row aborts, and leaves nothing",
                   Engine, Occ, Hekaton, SnapshotIsolation) {
  Overlap<Engine> overlap(script_of({{Probe::move, 0, 1}, {Probe::move, 2, 1}}));
  CHECK(overlap.pair[0].commit());
  CHECK_FALSE(overlap.pair[1].commit());
  CHECK(overlap.engine.read_back() == Counters{-1, 1, 0, 0});
}

TEST_CASE("readers share a lock, and none passes a writer that waits") {
  LockTable locks;
  std::array<LockTable::Request, 5> line{
      {{7, false}, {7, false}, {7, true}, {7, false}, {7, false}}};
  const auto granted_from = [&](std::size_t first) {
    std::string marks;
    for (auto& request : std::span(line).subspan(first)) marks += request.is_granted() ? 'x' : '-';
    return marks;
  };
  for (LockTable::Request& request : line) locks.acquire(request);
  CHECK(granted_from(0) == "xx---");
  locks.release(line[0]);
  CHECK(granted_from(1) == "x---");
  locks.release(line[1]);
  CHECK(granted_from(2) == "x--");
  locks.release(line[2]);
  CHECK(granted_from(3) == "xx");
}
