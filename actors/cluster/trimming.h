// Keeps the log in etcd short. Only the leader does it.
#pragma once

#include "actors/cluster/link.h"

namespace bohm::actors::cluster {

// Keys may go up to both this position and this offset. Whole entries go, until `enough` is passed.
//
// An eighth of `max_log_bytes` always stays, so that a server that restarts needs no checkpoint.
// The rest goes once every living server has it on its disk, if there are two or more. Past
// `max_log_bytes` it goes once the leader has it, so that no absent or slow server fills etcd.
struct TrimLimit {
  Position position = 0;
  std::uint64_t offset = 0;
  std::uint64_t enough = 0;
  bool is_forced = false;
};
[[nodiscard]] std::optional<TrimLimit> trim_limit(const State& state, Position own,
                                                  std::uint64_t max_log_bytes);

// Removes some keys within the limit, and has etcd forget them. Throws etcd::Error.
void trim(Link& link, const State& state, const TrimLimit& limit);

}  // namespace bohm::actors::cluster
