// Where the sequencer's batches go to last: the local disk, or etcd.
#pragma once

#include "engine/sequencer/batch.h"

namespace bohm::engine {

// Another server may be writing the log by now.
class Deposed : public std::runtime_error {
 public:
  using std::runtime_error::runtime_error;
};

// For one thread. Once a method has thrown StorageError or Deposed, it is unknown how much the log
// has of what was added since the last sync, and it must not be used again.
class Log {
 public:
  virtual ~Log() = default;

  virtual void add(const Batch& batch) = 0;
  virtual void add_outcomes(const Batch& executed) = 0;

  // Returns once all that was added is durable.
  virtual void sync() = 0;
};

}  // namespace bohm::engine
