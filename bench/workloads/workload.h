// What every engine needs to know of a workload. A workload is written once, as a class with:
//
//   static constexpr std::array procedures;        the name of each kind of transaction
//   Shape shape() const;
//   Script draw() const;
//   void keys(auto& k, Call call) const;           k.read(table, key), k.write(table, key)
//   std::int64_t run(auto& tx, Call call) const;   the transaction, and its result
//   bool verify(const Script&, const Tally&, const Counters&) const;
//
// `run` touches the rows that `keys` declared, once each and in that order, through:
//
//   tx.read(table, key)              the sum of the row's counters
//   tx.update(table, key, change)    replaces each counter c with change(c)
//   tx.doomed()                      an optimistic engine has met a conflict, ignores whatever
//                                    follows, and will run the transaction again
#pragma once

#include <cstdint>
#include <optional>
#include <span>
#include <stdexcept>
#include <string_view>
#include <vector>

#include "engine/base/bytes.h"

namespace bohm::bench {

// As in serial_loop.cc, a row has an 8-byte counter at the start of every 100 bytes.
inline constexpr std::size_t field_bytes = 100;

[[nodiscard]] inline std::int64_t sum_counters(const char* row, std::size_t row_bytes) {
  std::int64_t sum = 0;
  for (std::size_t at = 0; at < row_bytes; at += field_bytes) {
    sum += engine::load<std::int64_t>(row + at);
  }
  return sum;
}

void change_counters(char* row, std::size_t row_bytes, auto change) {
  for (std::size_t at = 0; at < row_bytes; at += field_bytes) {
    engine::store<std::int64_t>(row + at, change(engine::load<std::int64_t>(row + at)));
  }
}

// Tables that are all alike, with the keys 0 to rows - 1.
struct Shape {
  std::size_t tables = 1;
  std::size_t rows = 0;
  std::size_t row_bytes = sizeof(std::int64_t);
  std::int64_t initial = 0;  // Of every counter.

  [[nodiscard]] std::size_t all_rows() const { return tables * rows; }
  [[nodiscard]] std::size_t row_number(std::size_t table, std::int64_t key) const {
    return table * rows + key;
  }
};

// One transaction to run: its kind, and its arguments, which are 8-byte integers end to end.
struct Call {
  std::size_t kind = 0;
  std::string_view packed;

  [[nodiscard]] std::size_t size() const { return packed.size() / sizeof(std::int64_t); }
  [[nodiscard]] std::int64_t operator[](std::size_t at) const {
    return engine::load<std::int64_t>(packed.data() + at * sizeof(std::int64_t));
  }
};

[[nodiscard]] auto present(auto row) {
  if (!row) throw std::runtime_error("a row that was loaded is missing");
  return row;
}

// Calls that are drawn before the clock starts. An engine goes round them until its time is up.
class Script {
 public:
  void reserve(std::size_t arguments) { arguments_.reserve(arguments); }

  void add(std::size_t kind, std::span<const std::int64_t> arguments) {
    entries_.push_back({static_cast<std::uint32_t>(arguments_.size()),
                        static_cast<std::uint16_t>(arguments.size()),
                        static_cast<std::uint16_t>(kind)});
    arguments_.insert(arguments_.end(), arguments.begin(), arguments.end());
  }

  [[nodiscard]] std::size_t size() const { return entries_.size(); }
  [[nodiscard]] std::size_t argument_count() const { return arguments_.size(); }

  [[nodiscard]] Call operator[](std::size_t at) const {
    const Entry entry = entries_[at];
    return {entry.kind,
            {reinterpret_cast<const char*>(arguments_.data() + entry.first),
             entry.count * sizeof(std::int64_t)}};
  }

 private:
  struct Entry {
    std::uint32_t first;
    std::uint16_t count;
    std::uint16_t kind;
  };

  std::vector<Entry> entries_;
  std::vector<std::int64_t> arguments_;
};

// Goes round the positions from `begin` to before `end`, and remembers how often it took each.
class Cycle {
 public:
  Cycle(std::size_t begin, std::size_t end) : begin_(begin), end_(end), next_(begin) {}

  [[nodiscard]] std::size_t take() {
    const std::size_t taken = next_++;
    if (next_ == end_) {
      next_ = begin_;
      ++laps_;
    }
    return taken;
  }

  [[nodiscard]] std::uint64_t taken() const { return laps_ * (end_ - begin_) + next_ - begin_; }

  // Calls visit(position, times) for each position that was taken.
  void for_each_taken(auto visit) const {
    for (std::size_t at = begin_; at < (laps_ == 0 ? next_ : end_); ++at) {
      visit(at, static_cast<std::int64_t>(laps_ + (at < next_ ? 1 : 0)));
    }
  }

 private:
  std::size_t begin_;
  std::size_t end_;
  std::size_t next_;
  std::uint64_t laps_ = 0;
};

// What an engine did with a script.
struct Tally {
  std::vector<Cycle> cycles;  // The calls that it was given.
  std::uint64_t committed = 0;
  std::uint64_t rejected = 0;  // By their own logic.
  std::uint64_t conflict_aborts = 0;
  std::uint64_t results = 0;  // Their sum, which may wrap.

  void commit(std::int64_t result) {
    ++committed;
    results += result;
  }

  void add(const Tally& other) {
    cycles.insert(cycles.end(), other.cycles.begin(), other.cycles.end());
    committed += other.committed;
    rejected += other.rejected;
    conflict_aborts += other.conflict_aborts;
    results += other.results;
  }

  [[nodiscard]] bool all_committed() const {
    std::uint64_t given = 0;
    for (const Cycle& cycle : cycles) given += cycle.taken();
    return committed == given;
  }
};

// The final rows, by Shape::row_number. Every workload keeps the counters of a row equal, so one
// number stands for it. A row that is missing, or whose counters differ, has none.
using Counters = std::vector<std::optional<std::int64_t>>;

[[nodiscard]] inline std::optional<std::int64_t> common_counter(std::string_view row) {
  const auto first = engine::load<std::int64_t>(row.data());
  for (std::size_t at = field_bytes; at < row.size(); at += field_bytes) {
    if (engine::load<std::int64_t>(row.data() + at) != first) return std::nullopt;
  }
  return first;
}

}  // namespace bohm::bench
