#include "actors/cluster/trimming.h"

#include <algorithm>

namespace bohm::actors::cluster {
namespace {

constexpr std::uint64_t bytes_in_a_trim = 32U << 20U;  // Confirmations of the lead wait meanwhile.

}  // namespace

std::optional<TrimLimit> trim_limit(const State& state, Position own, std::uint64_t max_log_bytes) {
  const std::uint64_t bytes = state.head.offset - state.floor.offset;
  const std::uint64_t eighth = max_log_bytes / 8;
  const std::uint64_t most = state.head.offset - eighth;
  if (bytes > max_log_bytes) return TrimLimit{own, most, most - 6 * eighth, true};
  if (bytes < 2 * eighth || state.servers.size() < 2) return std::nullopt;
  const Position held = std::ranges::min(state.servers, {}, &Peer::position).position;
  if (held <= state.floor.position) return std::nullopt;
  return TrimLimit{std::min(own, held), most, most};
}

void trim(Link& link, const State& state, const TrimLimit& limit) {
  const Keys& keys = link.keys;
  const std::vector<Mark> found =
      link.marks(state.floor, keys.log({limit.position + 1}),
                 std::min(bytes_in_a_trim, limit.enough - state.floor.offset));

  // A key whose position is new ends an entry. The log must not begin in the middle of one.
  Mark floor = state.floor;
  for (const Mark& mark : found) {
    if (floor.offset >= limit.enough || mark.offset > limit.offset) break;
    if (mark.position > floor.position) floor = mark;
  }
  if (floor.offset == state.floor.offset) return;

  // One that has timed out may arrive after the next, and must not move the floor back.
  using Of = etcd::Condition::Of;
  const etcd::Result removed =
      link.etcd.run({.conditions = {{keys.leader(), Of::creation, state.epoch},
                                    {keys.floor(), Of::modification, state.floor_revision}},
                     .puts = {{keys.floor(), encode(floor)}},
                     .removals = {{keys.log({}), keys.after(floor)}}},
                    link.timeout());
  if (removed.succeeded) link.etcd.compact(removed.revision, link.timeout());
}

}  // namespace bohm::actors::cluster
