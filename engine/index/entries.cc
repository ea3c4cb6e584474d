#include "engine/index/entries.h"

#include <algorithm>
#include <tuple>

namespace bohm::engine {

Entries::~Entries() {
  HeapCache heap(heap_);
  live_.clear(heap);
  gone_.clear(heap);
  for (const Replaced& replaced : replaced_) {
    for (const TreeNode* const node : replaced.nodes) node->free(heap);
  }
}

void Entries::note(std::string_view entry, Timestamp ts, bool added) {
  std::uint64_t head = 0;
  entry.copy(reinterpret_cast<char*>(&head), sizeof head);
  events_.push_back({entry, ts, added, __builtin_bswap64(head)});
}

// An entry's last event says whether it is there.
void Entries::update_live(HeapCache& heap, std::vector<const TreeNode*>* replaced) {
  std::ranges::sort(events_, [](const Event& a, const Event& b) {
    if (a.head != b.head) return a.head < b.head;
    return std::tie(a.entry, a.ts, a.added) < std::tie(b.entry, b.ts, b.added);
  });
  changes_.clear();
  for (const Event& event : events_) {
    if (changes_.empty() || changes_.back().key != event.entry) changes_.emplace_back();
    changes_.back() = {event.entry, number(event.ts), !event.added};
  }
  live_.update(changes_, heap, replaced);
}

void Entries::build(HeapCache& heap) {
  update_live(heap, nullptr);
  live_.publish();
  events_ = std::vector<Event>();
  changes_ = std::vector<Tree::Change>();
}

void Entries::update(const Horizon& horizon, BatchNumber last_sealed, HeapCache& heap) {
  for (; !replaced_.empty() && replaced_.front().until <= horizon.unreachable;
       replaced_.pop_front()) {
    for (const TreeNode* const node : replaced_.front().nodes) node->free(heap);
  }
  if (events_.empty() && past_.empty() && held_.empty()) return;

  std::vector<const TreeNode*> replaced;
  update_live(heap, &replaced);
  constexpr std::size_t least_budget = 1024;
  const std::vector<Gone> expired = take_expired(horizon, least_budget + 2 * events_.size());
  std::vector<Gone> needed = take_needed(horizon);
  events_.clear();

  changes_.clear();
  for (const Gone& each : expired) changes_.push_back({each.key, 0, true});
  for (const Gone& each : needed) changes_.push_back({each.key, number(each.added), false});
  std::ranges::sort(changes_, {}, &Tree::Change::key);
  gone_.update(changes_, heap, &replaced);

  gone_.publish();  // First, so that a snapshot finds an entry in one tree or the other.
  live_.publish();
  if (!replaced.empty()) replaced_.push_back({last_sealed, std::move(replaced)});

  if (horizon.history == Horizon::History::endless) return;
  std::ranges::sort(needed, {}, &Gone::removed);
  for (Gone& each : needed) {
    garbage_bytes_ += each.bytes();
    (each.removed > horizon.oldest ? past_ : held_).push_back(std::move(each));
  }
}

std::vector<Entries::Gone> Entries::take_needed(const Horizon& horizon) {
  std::vector<Gone> needed;
  if (horizon.history == Horizon::History::none && horizon.pins.empty()) return needed;

  auto event = events_.begin();
  for (const Tree::Change& change : changes_) {
    for (Timestamp added{change.old_value}; event != events_.end() && event->entry == change.key;
         ++event) {
      if (event->added) {
        added = event->ts;
      } else if (event->ts > horizon.oldest || horizon.pinned_within(added, event->ts)) {
        const std::uint64_t removed = __builtin_bswap64(number(event->ts));
        std::string key(change.key);
        key.append(reinterpret_cast<const char*>(&removed), sizeof removed);
        needed.push_back({std::move(key), added, event->ts});
      }
    }
  }
  return needed;
}

std::vector<Entries::Gone> Entries::take_expired(const Horizon& horizon, std::size_t budget) {
  std::vector<Gone> expired;
  const auto look_at_first = [&](std::deque<Gone>& queue) {
    Gone first = std::move(queue.front());
    queue.pop_front();
    if (horizon.pinned_within(first.added, first.removed)) return held_.push_back(std::move(first));
    garbage_bytes_ -= first.bytes();
    expired.push_back(std::move(first));
  };
  if (std::exchange(snapshots_ended_, horizon.snapshots_ended) != horizon.snapshots_ended) {
    unchecked_ = held_.size();
  }
  for (; budget != 0 && !past_.empty() && past_.front().removed <= horizon.oldest; --budget) {
    look_at_first(past_);
  }
  for (; budget != 0 && unchecked_ != 0; --budget, --unchecked_) look_at_first(held_);
  has_backlog_ = budget == 0 && !(past_.empty() && held_.empty());
  return expired;
}

}  // namespace bohm::engine
