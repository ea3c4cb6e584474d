// How other threads reach the gateway, which waits on sockets and so cannot wait on an actor's
// mailbox.
//
// Writers: any thread posts. It wakes the gateway only if that is asleep.
// Reader:  the gateway.
#pragma once

#include <sys/eventfd.h>

#include <functional>
#include <mutex>
#include <vector>

#include "actors/gateway/descriptor.h"

namespace bohm::actors {

class Mailbox {
 public:
  // Watch it for edges: it is never read.
  [[nodiscard]] int bell() const { return bell_.get(); }

  // `errand` is run on the gateway's thread, after those posted before it, or never if that has
  // ended.
  void post(std::function<void()> errand) {
    {
      const std::lock_guard lock(mutex_);
      posted_.push_back(std::move(errand));
      if (!std::exchange(asleep_, false)) return;
    }
    eventfd_write(bell_.get(), 1);
  }

  // Whether the gateway may go to sleep. If so, the next post rings the bell.
  [[nodiscard]] bool prepare_to_sleep() {
    const std::lock_guard lock(mutex_);
    return asleep_ = posted_.empty();
  }

  void run_posted() {
    {
      const std::lock_guard lock(mutex_);
      asleep_ = false;
      taken_.swap(posted_);
    }
    for (const auto& errand : taken_) errand();
    taken_.clear();
  }

 private:
  Descriptor bell_ = Descriptor::require(eventfd(0, EFD_NONBLOCK | EFD_CLOEXEC), "eventfd");
  std::mutex mutex_;
  std::vector<std::function<void()>> posted_;
  bool asleep_ = false;
  std::vector<std::function<void()>> taken_;
};

}  // namespace bohm::actors
