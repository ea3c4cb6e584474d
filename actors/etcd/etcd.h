// The few things that bohm asks of etcd, over gRPC. Every read is linearizable.
#pragma once

#include <chrono>
#include <cstdint>
#include <memory>
#include <optional>
#include <stdexcept>
#include <string>
#include <vector>

#include "config/topology.h"

namespace bohm::etcd {

// A request has failed. One that writes may have taken effect, or may yet, whatever the cause. The
// message names that cause for an operator: no member answers, there is no quorum, etcd is full.
class Error : public std::runtime_error {
 public:
  using std::runtime_error::runtime_error;
};

using Revision = std::int64_t;
using Lease = std::int64_t;

// From `begin`, included, to `end`, excluded. With an empty `end`, the one key.
struct Range {
  std::string begin;
  std::string end;

  [[nodiscard]] static Range under(const std::string& prefix);
};

struct Pair {
  std::string key;
  std::string value;
  Revision created = 0;
  Revision modified = 0;
};

// Holds if the key was created, or last modified, at that revision. Zero stands for no such key.
struct Condition {
  enum class Of { creation, modification };

  std::string key;
  Of of;
  Revision revision;
};

struct Put {
  std::string key;
  std::string value;
  Lease lease = 0;
};

struct Read {
  Range range;
  std::int64_t limit = 0;  // Zero for none.
  bool keys_only = false;
};

// All at one revision: the writes if every condition holds, and then the reads in any case.
struct Transaction {
  std::vector<Condition> conditions;
  std::vector<Put> puts;
  std::vector<Range> removals;
  std::vector<Read> reads;
};

struct Result {
  bool succeeded = false;
  Revision revision = 0;
  std::vector<std::vector<Pair>> reads;  // Each in the order of its keys.
};

// Any number of threads may use it at once. Each request is tried once, on one member, for at most
// `timeout`, and throws Error. After a failure the next one goes to another member, unless any
// member would have refused it.
class Client {
 public:
  using Timeout = std::chrono::milliseconds;
  static constexpr std::size_t max_response_bytes = 64U << 20U;

  // It connects when it is first used. Throws std::runtime_error for a TLS file that is wrong.
  explicit Client(const config::Cluster& cluster);
  ~Client();

  [[nodiscard]] Result run(const Transaction& transaction, Timeout timeout);

  [[nodiscard]] Lease grant(std::chrono::seconds length, Timeout timeout);
  [[nodiscard]] bool renew(Lease lease, Timeout timeout);  // False if it has expired.
  void revoke(Lease lease, Timeout timeout);               // One that has expired is no error.

  // Lets go of the history before `revision`. That somebody has done so already is no error.
  void compact(Revision revision, Timeout timeout);

  // Returns once a key in `range` may have changed after `revision`, and at the latest after
  // `timeout`. It is only a hint, and never throws. For one thread, and always the same range.
  void await_change(const Range& range, Revision revision, Timeout timeout);

 private:
  struct Parts;  // Keeps HTTP/2 and TLS out of everything else.
  std::unique_ptr<Parts> parts_;
};

}  // namespace bohm::etcd
