// How one server runs.
#pragma once

#include <cstddef>
#include <filesystem>
#include <vector>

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
  Balance balance = Balance::manual;
};

// The cores that this process may use, in rising order.
[[nodiscard]] std::vector<unsigned> usable_cores();

// A sensible layout over `cores`. Both stages list all of them, CC from the first up and execution
// from the last down, so that they share a core only when their threads outnumber the cores.
[[nodiscard]] Stages default_stages(const std::vector<unsigned>& cores);

struct Topology {
  schema::Address listen;
  std::filesystem::path application;  // Empty for none.
  Stages stages = default_stages(usable_cores());
  std::size_t max_batch_transactions = 2000;
};

// Throws FileError.
[[nodiscard]] Topology read_topology(const std::filesystem::path& file);

}  // namespace bohm::config
