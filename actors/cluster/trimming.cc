#include "actors/cluster/trimming.h"

#include <algorithm>

namespace bohm::actors::cluster {
namespace {

constexpr std::int64_t keys_in_a_trim = 10000;  // etcd does nothing else while it removes them.

}  // namespace

std::optional<TrimLimit> trim_limit(const State& state, Position own, std::uint64_t max_log_bytes) {
  const std::uint64_t bytes = state.head.offset - state.floor.offset;
  const std::uint64_t eighth = max_log_bytes / 8;
  if (bytes > max_log_bytes) return TrimLimit{own, state.head.offset - 7 * eighth, true};
  if (bytes < 2 * eighth || state.servers.size() < 2) return std::nullopt;
  const Position held = std::ranges::min(state.servers, {}, &Peer::position).position;
  if (held <= state.floor.position) return std::nullopt;
  return TrimLimit{std::min(own, held), state.head.offset - eighth};
}

void trim(Link& link, const State& state, const TrimLimit& limit) {
  const Keys& keys = link.keys;
  const etcd::Range candidates{keys.after(state.floor), keys.log({limit.position + 1})};
  const etcd::Result found =
      link.etcd.run({.reads = {{candidates, keys_in_a_trim, true}}}, link.timeout());

  // A key whose position is new ends an entry. The log must not begin in the middle of one.
  Mark floor = state.floor;
  for (const etcd::Pair& pair : found.reads[0]) {
    const Mark mark = keys.mark_of(pair.key);
    if (mark.offset <= limit.offset && mark.position > floor.position) floor = mark;
  }
  if (floor.offset == state.floor.offset) return;

  const etcd::Result removed =
      link.etcd.run({.conditions = {{keys.leader(), etcd::Condition::Of::creation, state.epoch}},
                     .puts = {{keys.floor(), encode(floor)}},
                     .removals = {{keys.log({}), keys.after(floor)}}},
                    link.timeout());
  if (removed.succeeded) link.etcd.compact(removed.revision, link.timeout());
}

}  // namespace bohm::actors::cluster
