// One life of a server on a simulated disk: it recovers, takes a random workload, and stops.
#pragma once

#include <atomic>
#include <optional>

#include "tests/storage/ledger.h"
#include "tests/storage/simulated_disk.h"

namespace bohm::test {

// A start costs a sanitizer many times as much, so there the tests try every few cases only.
#if defined(__SANITIZE_ADDRESS__) || defined(__SANITIZE_THREAD__)
inline constexpr std::size_t thinning = 4;
#else
inline constexpr std::size_t thinning = 1;
#endif

inline constexpr std::size_t never_bytes = std::size_t{1} << 40U;

// With storage, which the environment must supply.
[[nodiscard]] config::Topology stored_topology(std::size_t checkpoint_after_bytes = never_bytes);

// What a server is started with that should run what it has stored.
[[nodiscard]] engine::Application only_modules(const engine::Application& application);

// Those that start with `prefix`, in order.
[[nodiscard]] std::vector<std::string> names_in(const Contents& contents, std::string_view prefix);

// The disk once the server has put the digests of the outcomes behind the call that `last_call`
// makes and waits for.
[[nodiscard]] Contents once_idle(SimulatedDisk& disk, Database& database,
                                 const std::function<void()>& last_call);

// What a server has left behind.
struct Remains {
  Disk disk = SimulatedDisk::holding();
  Ledger ledger;                  // It may go on past what is on the disk.
  std::optional<Point> promised;  // What had been answered or read. None if it never was ready.
  std::uint64_t seed = 0;         // Of that life.
  std::string story = "a new disk";
};

struct Habits {
  std::size_t segment_bytes = 3000;
  std::size_t checkpoint_after_bytes = never_bytes;
  std::size_t crash_one_in = 0;  // Of the operations that change the disk. Zero for none.
  bool only_ids = false;         // Otherwise a third of the calls have one.
};

// The seed fixes the thread counts, the workload and the crashes, but not how threads interleave.
// Methods throw Violation.
class Life {
 public:
  // Recovers. Throws StorageError.
  Life(Remains remains, std::uint64_t seed, Habits habits = {});
  ~Life();

  // It must have come back with all that was promised, in a state of the serial order. The calls
  // in `in_doubt`, whose outcomes were unknown, are sent again to learn their places.
  State check_recovery(const std::vector<Call>& in_doubt = {});

  // None of these three waits.
  void submit(std::vector<Call> calls);
  void submit_some(std::size_t count);
  void change();

  // Waits for the answers, and records them.
  void settle();

  // Steps of all kinds, with checkpoints among them. Then it settles.
  void work(std::size_t steps);

  State check_state();

  // Stops cleanly, and gives what the crashes along the way would have left.
  std::vector<Remains> stop();

  // Takes the disk as it is.
  [[nodiscard]] Remains remains(Disk disk, const std::string& how) const;

  [[nodiscard]] Database& database() { return *database_; }
  [[nodiscard]] const Ledger& ledger() const { return ledger_; }

  // The calls that a failure of the disk has left in doubt, and those that it has turned away.
  [[nodiscard]] const std::vector<Call>& unknown() const { return unknown_; }
  [[nodiscard]] const std::vector<Call>& refused() const { return refused_; }

 private:
  struct Crash {
    Disk disk;
    std::optional<Point> promised;  // None in the recovery.
    std::string how;
  };

  [[nodiscard]] Call draw_call();
  [[nodiscard]] std::optional<Point> promised() const;
  void maybe_crash(const Operation& operation);

  Remains origin_;
  std::uint64_t seed_;
  Habits habits_;
  std::mt19937_64 random_;
  std::atomic<std::int64_t> clock_us_;
  Ledger ledger_;
  std::uint64_t ids_ = 0;
  std::vector<Call> unsettled_;
  std::vector<std::uint64_t> variants_;  // Of the changes in this life.
  std::size_t settled_changes_ = 0;
  std::vector<Call> unknown_;
  std::vector<Call> refused_;

  // Shared with the threads that use the disk.
  mutable std::mutex mutex_;
  std::optional<Point> recovered_;
  std::optional<Point> stopped_;
  std::vector<Crash> crashes_;

  std::optional<Database> database_;
};

}  // namespace bohm::test
