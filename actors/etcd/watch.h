// Wakes one thread when a range changes. It starts from a member's present and not from the
// caller's revision, so no compaction can refuse it, and no history is sent.
#pragma once

#include "actors/etcd/etcd.h"
#include "actors/etcd/members.h"

namespace bohm::etcd {

class Watch {
 public:
  explicit Watch(Members& members) : members_(members) {}

  // As Client::await_change.
  void await(const Range& range, Revision revision, Clock::time_point deadline);

 private:
  void listen(const Range& range, Revision revision, Clock::time_point deadline);

  Members& members_;
  Members::Loan loan_;
  Revision latest_ = 0;  // No change is known after it. Zero until the watch has begun.
  Clock::time_point heard_;
};

}  // namespace bohm::etcd
