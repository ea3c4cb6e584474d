#include "actors/cluster/follower.h"

#include <fmt/core.h>
#include <zstd.h>

#include <algorithm>
#include <thread>

#include "schema/disk.capnp.h"

namespace bohm::actors::cluster {
namespace {

constexpr std::uint64_t page_bytes = 4U << 20U;
constexpr std::size_t max_entry_bytes = 1U << 30U;
constexpr std::chrono::seconds longest_wait_for_outcomes{2};

}  // namespace

Follower::Follower(Link& link, Pipeline& pipeline)
    : link_(link),
      pipeline_(pipeline),
      replay_(pipeline.replay()),
      read_{position()},
      outcomes_end_(replay_.ts()) {
  replay_.go_on_from(
      {fmt::format("the log of the cluster '{}'", link.keys.name()),
       [this] { return "etcd's key " + link_.keys.log(read_); },
       [](engine::Timestamp) {
         return "Run the same program as the other servers, and give this one an empty directory";
       }});
}

Position Follower::position() const {
  return position_of(replay_.ts(), *replay_.application().application);
}

bool Follower::has_reached(const Mark& head) const {
  return position() == head.position && read_.offset == head.offset;
}

// A key says how far into the log it is, so a page is measured before its values are asked for.
Mark Follower::end_of_page(const Mark& head) {
  if (has_read_ && head.offset - read_.offset <= page_bytes) return head;
  const std::vector<Mark> found = link_.marks(read_, link_.keys.after(head), page_bytes);
  if (found.empty()) return head;
  const std::uint64_t limit = found.front().offset + page_bytes;
  return *(std::ranges::upper_bound(found, limit, {}, &Mark::offset) - 1);
}

void Follower::read_towards(const Mark& head) {
  const Keys& keys = link_.keys;
  const Mark end = end_of_page(head);
  etcd::Transaction read{.reads = keys.state_reads()};
  read.reads.insert(read.reads.begin(), etcd::Read{{keys.after(read_), keys.after(end)}});
  const etcd::Result result = link_.etcd.run(read, link_.patience());
  const State state = keys.state_of(result);
  if (state.floor.position > position()) return;
  if (state.head.offset < end.offset) return;  // A member that has been paused may be in the past.

  for (const etcd::Pair& pair : result.reads[0]) {
    try {
      Decoded value(pair.value);
      if (!take_part(keys.mark_of(pair.key), value.root<schema::cluster::Part>())) return;
    } catch (const kj::Exception&) {
      keys.throw_malformed(pair.key);
    }
  }
  if (position() < end.position && !is_leaving_) throw_gap();
  read_ = end;
  has_read_ = true;
}

void Follower::leave() {
  is_leaving_ = true;
  const Clock::time_point deadline = Clock::now() + longest_wait_for_outcomes;
  try {
    while (outcomes_end_ < replay_.ts() && Clock::now() < deadline) {
      const State state = link_.state();
      if (state.floor.position > position()) break;
      if (state.head.offset > read_.offset) {
        read_towards(state.head);
      } else if (state.head.epoch == state.epoch) {
        std::this_thread::sleep_for(retry_pause / 5);
      } else {
        break;  // The leader that had them has gone.
      }
    }
  } catch (const etcd::Error&) {  // It compares what it has.
  }
  finish();
}

// Returns false if it has to read again from further back.
bool Follower::take_part(const Mark& mark, schema::cluster::Part::Reader part) {
  if (part.getBegin() > position() && !is_leaving_) throw_gap();
  if (part.getIndex() == 0) {
    entry_.clear();
    parts_ = 0;
  }
  if (parts_ != part.getIndex() && mark.position > position()) {
    // The server's own data ends within this entry, whose earlier parts have earlier keys.
    if (read_.position <= part.getBegin()) throw_gap();
    read_ = {part.getBegin()};
    has_read_ = false;
    return false;
  }
  read_ = mark;
  has_read_ = true;
  if (parts_ != part.getIndex()) return true;

  entry_ += engine::view_of(part.getData());
  ++*parts_;
  if (part.getLast()) run_entry();
  return true;
}

void Follower::run_entry() {
  const std::uint64_t size = ZSTD_getFrameContentSize(entry_.data(), entry_.size());
  plain_.resize(size <= max_entry_bytes ? size : 0);
  if (ZSTD_decompress(plain_.data(), plain_.size(), entry_.data(), entry_.size()) != size) {
    link_.keys.throw_malformed(link_.keys.log(read_));
  }
  parts_.reset();

  Decoded entry(plain_);
  std::vector<std::string> names;
  for (const auto record : entry.root<schema::cluster::Entry>().getRecords()) {
    const auto kind = static_cast<engine::RecordKind>(record.getKind());
    const bool moves = kind != engine::RecordKind::outcomes;
    if (moves && (is_leaving_ || record.getPosition() <= position())) continue;
    if (!moves) note_outcomes(engine::view_of(record.getBytes()));
    if (kind == engine::RecordKind::batch) {
      names.clear();
      for (const capnp::Text::Reader name : record.getProcedures()) names.emplace_back(name);
      replay_.number_procedures(names);
    }
    if (auto submission =
            replay_.read({kind, engine::view_of(record.getBytes())}, pipeline_.limits())) {
      pipeline_.submit(std::move(submission));
    }
    if (moves && record.getPosition() != position()) throw_gap();
  }
}

void Follower::note_outcomes(std::string_view record) {
  engine::RecordMessage message(record);
  const auto outcomes = message.root<schema::disk::Outcomes>();
  const engine::Timestamp last{outcomes.getFirstTs() + outcomes.getMarks().size() - 1};
  outcomes_end_ = std::max(outcomes_end_, last);
}

void Follower::throw_gap() const {
  throw Refusal(fmt::format(
      "etcd has lost or changed the log of the cluster '{}' after ts {}, where this server's data "
      "ends. Start a cluster of another name from the directory that is furthest on",
      link_.keys.name(), number(replay_.ts())));
}

}  // namespace bohm::actors::cluster
