// A trial run has no keys to prefetch by. But most keys are just arguments, so this remembers which
// arguments each procedure has looked up in which tables, and fetches those for its next trials.
#pragma once

#include <algorithm>
#include <vector>

#include "engine/sequencer/batch.h"
#include "engine/store/store.h"

namespace bohm::engine {

class TrialPrefetcher {
 public:
  explicit TrialPrefetcher(Store& store) : store_(store) {}

  // A run has looked up a key that it had not declared.
  void learn(ProcedureId procedure, Values args, const Key& key) {
    if (habits_.size() <= number(procedure)) habits_.resize(number(procedure) + 1);
    std::vector<Habit>& habits = habits_[number(procedure)];
    if (key.wide || habits.size() == max_habits) return;
    const auto found = std::ranges::find(args, Value(key.word));
    const Habit habit{static_cast<std::size_t>(found - args.begin()), key.table};
    if (found != args.end() && std::ranges::count(habits, habit) == 0) habits.push_back(habit);
  }

  void forget() { habits_.clear(); }

  // The task at `position` is about to run, and those up to `end` after it.
  void approach(const Batch& batch, std::size_t position, std::size_t end) {
    if (habits_.empty()) return;
    for_each_key(batch, position + 2 * lookahead, end,
                 [&](const Key& key) { store_.index(key).line(key).prefetch_first(); });
    for_each_key(batch, position + lookahead, end, [&](const Key& key) {
      if (const Version* const head = store_.index(key).find(key).head) prefetch(head);
    });
  }

 private:
  struct Habit {
    std::size_t argument;
    TableId table;

    bool operator==(const Habit&) const = default;
  };

  static constexpr std::size_t max_habits = 6;
  static constexpr std::size_t lookahead = 2;  // In tasks.

  template <class Visit>
  void for_each_key(const Batch& batch, std::size_t position, std::size_t end, Visit visit) const {
    if (position >= end) return;
    const Task& task = batch.tasks()[position];
    if (task.key_source != KeySource::guess ||
        task.accesses_end - task.accesses_begin > (task.once == Once::no ? 0U : 1U))
      return;
    const Batch::Call call = batch.call(position);
    if (number(call.procedure) >= habits_.size()) return;
    std::size_t at = 0;
    for (const Value argument : call.arguments) {
      for (const Habit& habit : habits_[number(call.procedure)]) {
        if (habit.argument != at || argument.kind() != Kind::int64) continue;
        visit(Key{argument.word(), hash_narrow(argument.word()), habit.table, false, Intent::read});
      }
      ++at;
    }
  }

  Store& store_;
  std::vector<std::vector<Habit>> habits_;  // By procedure.
};

}  // namespace bohm::engine
