// How one server runs.
#pragma once

#include <chrono>
#include <cstddef>
#include <filesystem>
#include <optional>
#include <vector>

#include "config/file_error.h"
#include "config/security.h"
#include "engine/base/limits.h"
#include "schema/address.h"

namespace bohm::config {

struct Stage {
  std::size_t threads = 1;

  // Thread i is pinned to cores[i % cores.size()]. Never empty.
  std::vector<unsigned> cores;
};

enum class Balance { manual, automatic };

struct Stages {
  Stage sequencer;  // Always one thread.
  Stage cc;
  Stage execution;
  Balance balance = Balance::manual;  // Whether the thread counts stay as they are.
};

// The cores that this process may use, in rising order.
[[nodiscard]] std::vector<unsigned> usable_cores();

// A sensible layout over `cores`, which is not empty. The sequencer takes the first core.
//
// On one or two cores each stage has one thread, and CC starts on the sequencer's core. On more,
// the sequencer keeps its core, from six on the unpinned gateway is left another, and CC and
// execution split the rest about 1:2.
//
// Both stages list every core, CC upwards and execution from the last down, so a stage that is
// rescaled takes the free cores before it shares one. The balance is automatic.
[[nodiscard]] Stages default_stages(const std::vector<unsigned>& cores);

// Four fifths of the machine's memory, or of its cgroup's limit if that is less.
[[nodiscard]] std::size_t default_memory_limit();

struct Storage {
  std::filesystem::path directory;                   // It is made if it is not there.
  std::size_t checkpoint_after_bytes = 256U << 20U;  // Of log.
};

struct Cluster {
  // PEM files. An empty `ca` stands for the system's authorities, and no certificate for none.
  struct EtcdTls {
    std::filesystem::path ca;
    std::filesystem::path certificate;
    std::filesystem::path key;
  };

  std::string name;
  std::vector<schema::Address> etcd;
  std::optional<EtcdTls> etcd_tls;
  std::optional<schema::Address> advertise;  // By default the address listened on.
  std::chrono::seconds lease{3};
  std::size_t max_log_bytes = 256U << 20U;  // In etcd.
};

struct Connections {
  std::size_t max = 10000;
  std::chrono::microseconds idle_timeout = std::chrono::hours(1);
};

struct Topology {
  schema::Address listen;
  std::optional<schema::Address> http;
  std::optional<Tls> tls;        // For both.
  std::vector<Token> tokens;     // With none, every client may do everything.
  bool allow_anonymous = false;  // Beyond loopback too.
  Connections connections;

  std::filesystem::path application;  // Empty for none.
  Stages stages = default_stages(usable_cores());
  std::size_t max_batch_transactions = 2000;

  // How long past states stay readable.
  static constexpr std::chrono::microseconds forever = engine::forever;
  std::chrono::microseconds history{0};

  // How long the outcome of a call with an id is kept.
  std::chrono::microseconds keep_ids = std::chrono::hours(24);

  std::size_t memory_limit_bytes = default_memory_limit();
  std::optional<Storage> storage;  // Without it, the data is in memory only.
  std::optional<Cluster> cluster;  // It needs storage.

  // Why the server must not listen on `address`, if it must not.
  [[nodiscard]] std::optional<std::string> why_exposed(const schema::Address& address) const;
};

// Throws FileError.
[[nodiscard]] Topology read_topology(const std::filesystem::path& file);

}  // namespace bohm::config
