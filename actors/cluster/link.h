// What all the parts of a member share: its settings, etcd, and the word to stop. Thread-safe.
#pragma once

#include <condition_variable>
#include <mutex>

#include "actors/cluster/keys.h"

namespace bohm::actors::cluster {

using Clock = std::chrono::steady_clock;

inline constexpr std::chrono::milliseconds retry_pause{50};

// A word to stop that also ends a pause.
class Halt {
 public:
  void raise() {
    const std::lock_guard lock(mutex_);
    raised_ = true;
    changed_.notify_all();
  }

  // Returns whether it has been raised.
  bool wait(std::chrono::milliseconds time = {}) {
    std::unique_lock lock(mutex_);
    return time.count() == 0 ? raised_ : changed_.wait_for(lock, time, [&] { return raised_; });
  }

 private:
  std::mutex mutex_;
  std::condition_variable changed_;
  bool raised_ = false;
};

struct Link {
  explicit Link(const config::Cluster& cluster) : settings(cluster) {}

  // For a small request. So one member of etcd that hangs does not cost the lease.
  [[nodiscard]] std::chrono::milliseconds timeout() const {
    return std::chrono::milliseconds(settings.lease) / 4;
  }

  // How long a leader tries to reach etcd. By then its lease has gone, unless etcd was down too.
  [[nodiscard]] std::chrono::milliseconds patience() const {
    return settings.lease + std::chrono::seconds(1);
  }

  // Runs `transaction`, and reads the state after it. Throws etcd::Error, or Refusal.
  [[nodiscard]] State state(etcd::Transaction transaction = {}) {
    transaction.reads = keys.state_reads();
    return keys.state_of(etcd.run(transaction, timeout()));
  }

  // A member of etcd that has been paused can answer a read from the past (etcd's issue 20418). It
  // cannot do so for a write, even one that changes nothing.
  [[nodiscard]] State certain_state() { return state({.removals = {{keys.none()}}}); }

  // The log's keys after `from` and before `end`: all, some thousands, or enough to span `bytes`
  // and to end an entry. etcd loads a value even to give its key, so only a few are asked for
  // first.
  [[nodiscard]] std::vector<Mark> marks(const Mark& from, const std::string& end,
                                        std::uint64_t bytes) {
    std::vector<Mark> found;
    for (std::int64_t page = 8; page <= 8192; page *= 4) {
      const etcd::Range rest{keys.after(found.empty() ? from : found.back()), end};
      const etcd::Result result = etcd.run({.reads = {{rest, page, true}}}, timeout());
      found.reserve(found.size() + result.reads[0].size());
      for (const etcd::Pair& pair : result.reads[0]) found.push_back(keys.mark_of(pair.key));
      if (std::ssize(result.reads[0]) < page) break;
      const Mark& last = found.back();
      if (last.offset - found.front().offset >= bytes && last.position > from.position) break;
    }
    return found;
  }

  const config::Cluster settings;
  const Keys keys{settings.name};
  etcd::Client etcd{settings};
  Halt halt;
};

}  // namespace bohm::actors::cluster
