#include "actors/cluster/presence.h"

#include <pthread.h>

namespace bohm::actors::cluster {
namespace {

// However long the lease is: trimming, joining and the lag in a status all go by these reports.
constexpr std::chrono::milliseconds longest_report_period{400};

}  // namespace

Presence::Presence(Link& link, Peer self)
    : link_(link), self_(std::move(self)), thread_([this] { run(); }) {}

Peer Presence::self() const {
  const std::lock_guard lock(mutex_);
  return self_;
}

void Presence::report(Peer self) {
  const std::lock_guard lock(mutex_);
  self_ = std::move(self);
}

etcd::Lease Presence::lease() {
  std::unique_lock lock(mutex_);
  tried_.wait_for(lock, link_.timeout(), [&] { return lease_ != 0 || trouble_; });
  if (lease_ == 0) throw etcd::Error(trouble_.value_or("etcd has yet to grant a lease"));
  return lease_;
}

Presence::~Presence() {
  halt_.raise();
  thread_.join();
  try {
    if (lease_ != 0) link_.etcd.revoke(lease_, link_.timeout());
  } catch (const etcd::Error&) {  // It expires.
  }
}

void Presence::run() {
  pthread_setname_np(pthread_self(), "bohm-lease");
  for (std::chrono::milliseconds pause{}; !halt_.wait(pause); tried_.notify_all()) {
    try {
      renew();
      pause = std::min(link_.timeout() / 2, longest_report_period);
    } catch (const etcd::Error& error) {
      const std::lock_guard lock(mutex_);
      trouble_ = error.what();
      pause = 2 * retry_pause;
    }
  }
}

// Only this thread writes `lease_`.
void Presence::renew() {
  const auto hold = [&](etcd::Lease lease) {
    const std::lock_guard lock(mutex_);
    lease_ = lease;
    trouble_.reset();
  };
  if (lease_ != 0 && !link_.etcd.renew(lease_, link_.timeout())) hold(0);
  if (lease_ == 0) {
    published_.reset();
    hold(link_.etcd.grant(link_.settings.lease, link_.timeout()));
  }
  if (const Peer now = self(); now != published_) {
    std::ignore = link_.etcd.run({.puts = {{link_.keys.server(now.address), encode(now), lease_}}},
                                 link_.timeout());
    published_ = now;
  }
}

}  // namespace bohm::actors::cluster
