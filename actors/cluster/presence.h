// Keeps a server's lease alive, on a thread of its own, and says under it how far the server is.
#pragma once

#include <thread>

#include "actors/cluster/link.h"

namespace bohm::actors::cluster {

// Thread-safe.
class Presence {
 public:
  Presence(Link& link, Peer self);
  Presence(const Presence&) = delete;
  Presence& operator=(const Presence&) = delete;
  ~Presence();  // Gives the lease up, and with it the lead.

  [[nodiscard]] Peer self() const;
  void report(Peer self);

  // Throws etcd::Error, with the cause, if it has none just now.
  [[nodiscard]] etcd::Lease lease();

 private:
  void run();
  void renew();

  Link& link_;
  Halt halt_;

  mutable std::mutex mutex_;
  std::condition_variable tried_;
  Peer self_;
  etcd::Lease lease_ = 0;
  std::optional<std::string> trouble_;  // Why there is none.

  std::optional<Peer> published_;
  std::thread thread_;
};

}  // namespace bohm::actors::cluster
