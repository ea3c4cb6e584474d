// The messages of etcd's API (etcdserverpb), in protobuf's encoding.
#pragma once

#include <string_view>

#include "actors/etcd/etcd.h"

namespace bohm::etcd {

[[nodiscard]] std::string txn_request(const Transaction& transaction);
[[nodiscard]] std::string grant_request(std::chrono::seconds length);
[[nodiscard]] std::string lease_request(Lease lease);  // To renew it, or to revoke it.
[[nodiscard]] std::string compaction_request(Revision revision);
[[nodiscard]] std::string watch_request(const Range& range);  // From the member's present on.

struct LeaseAnswer {
  Lease lease = 0;
  std::chrono::seconds length{0};  // None if it has expired.
};

struct WatchAnswer {
  Revision revision = 0;  // No change that it tells of is later.
  bool cancelled = false;
};

// Each throws Error for bytes that are no such answer.
[[nodiscard]] Result read_txn_answer(std::string_view bytes, const Transaction& asked);
[[nodiscard]] LeaseAnswer read_lease_answer(std::string_view bytes);  // To a grant or a renewal.
[[nodiscard]] WatchAnswer read_watch_answer(std::string_view bytes);

}  // namespace bohm::etcd
