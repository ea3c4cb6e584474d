// What a database has said, in serial order, and the states that the serial model derives from it.
#pragma once

#include <map>
#include <stdexcept>

#include "tests/support/database.h"

namespace bohm::test {

// A promise is broken. It is an exception, so that a test can also expect one.
class Violation : public std::runtime_error {
 public:
  using std::runtime_error::runtime_error;
};

void expect(bool holds, const std::string& promise);

// The scripts of tests/support in one of their variants, mostly indexed, and a table `stamps`. The
// Lua procedures `stamp` and `stamp_by_trial` write the time and a random number there, differently
// in each edition, and return the time.
[[nodiscard]] engine::Application stamped_application(std::uint64_t edition = 0,
                                                      std::uint64_t variant = 0);

// A point in the serial order. A change of application takes no timestamp, but raises the edition.
struct Point {
  std::uint64_t ts = 0;
  std::uint64_t edition = 0;

  [[nodiscard]] bool includes(Point other) const {
    return ts >= other.ts && edition >= other.edition;
  }
  bool operator==(const Point&) const = default;
};

[[nodiscard]] std::string to_string(Point point);

struct State {
  Point point;
  std::map<std::string, Rows> tables;
  std::vector<Result> surveys;  // Of the scripts' tables, by each of their indexes.

  bool operator==(const State&) const = default;
};

// Of a database that runs a stamped_application(), and has no call in flight.
[[nodiscard]] State read_state(Database& database);

// Its methods throw Violation.
class Ledger {
 public:
  // `seed` is that of the server that ran the call. A repeat of an id must match its first outcome.
  void record(const Call& call, const Result& result, std::uint64_t seed);
  void record_change(Point point, std::uint64_t variant);

  // Without what a crash that came back at `point` has lost.
  [[nodiscard]] Ledger until(Point point) const;

  // Runs the model up to the state's point. Every outcome on the way must agree, and then the rows.
  void check(const State& state) const;

  [[nodiscard]] std::vector<Call> calls_with_ids() const;  // In serial order.

 private:
  struct Entry {
    Call call;
    Result result;
    std::uint64_t seed;
  };
  struct Change {
    Point point;
    std::uint64_t variant;
  };

  std::map<std::uint64_t, Entry> entries_;  // By timestamp.
  std::vector<Change> changes_;
};

}  // namespace bohm::test
