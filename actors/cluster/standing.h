// Where a server stands in its cluster: whether it leads, and where clients should go if not.
//
// Writer:  the member's thread. The log's thread may end a term too.
// Readers: the gateway, and any other.
#pragma once

#include <atomic>
#include <chrono>
#include <condition_variable>
#include <functional>
#include <mutex>
#include <string>
#include <vector>

#include "engine/base/ids.h"
#include "engine/base/outcome.h"

namespace bohm::actors::cluster {

// The cluster, as a server has last seen it in etcd.
struct View {
  struct Server {
    std::string address;
    engine::Timestamp ts;
  };

  std::string leader;
  std::string leader_http;
  std::string trouble;
  engine::Timestamp ts{};  // The last in the log.
  std::uint64_t log_bytes = 0;
  std::vector<Server> servers;
};

// Why a client is sent away, and where to.
struct Referral {
  engine::Problem problem;
  std::string leader;
  std::string leader_http;
};

class Standing {
 public:
  // Every secret that servers show each other starts so. None is accepted unchecked.
  static constexpr std::string_view secret_prefix = "bohm-peer-";

  explicit Standing(std::string cluster);

  [[nodiscard]] const std::string& cluster() const { return cluster_; }
  [[nodiscard]] const std::string& secret() const { return secret_; }

  // As far as it knows. A write needs no more, since the log refuses a deposed leader.
  [[nodiscard]] bool leads() const { return leads_; }

  // For a read. If it still leads() once `done` is called, on any thread, then it did lead at some
  // moment after this call. No clock has a part in that, so no pause can fool it.
  void confirm(std::function<void()> done);

  [[nodiscard]] View view() const;
  [[nodiscard]] Referral referral() const;

  void show(View view);
  void show_trouble(std::string_view trouble);  // Empty for none.
  void forget_leader();
  void lead();
  void step_down(std::string_view why);

  // Waits for callers of confirm(), or for the end of the term.
  [[nodiscard]] std::vector<std::function<void()>> take_doubts(std::chrono::milliseconds timeout);

 private:
  const std::string cluster_;
  const std::string secret_;
  std::atomic<bool> leads_ = false;

  mutable std::mutex mutex_;
  std::condition_variable changed_;
  View view_;
  std::vector<std::function<void()>> doubts_;
};

}  // namespace bohm::actors::cluster
