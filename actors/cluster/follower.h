// Reads the log from etcd, and runs it through the server's own pipeline.
#pragma once

#include "actors/cluster/link.h"
#include "actors/pipeline.h"
#include "engine/storage/replay.h"
#include "schema/cluster.capnp.h"

namespace bohm::actors::cluster {

// For one thread. It throws Refusal, and StorageError, such as a Divergence.
class Follower {
 public:
  // From where the pipeline has recovered to.
  Follower(Link& link, Pipeline& pipeline);

  // Of what it has submitted.
  [[nodiscard]] Position position() const;
  [[nodiscard]] bool has_reached(const Mark& head) const;

  // Submits some more of the log up to `head`. It does nothing if that has been trimmed meanwhile.
  // Throws etcd::Error, after which it can go on.
  void read_towards(const Mark& head);

  // Waits until all of it has run, and is on the disk.
  void finish() { replay_.finish(); }

  // Runs no more, and waits a moment for the leader's outcomes of what it has run. A checkpoint
  // keeps no digests, so the next start could not compare them.
  void leave();

 private:
  [[nodiscard]] Mark end_of_page(const Mark& head);
  [[nodiscard]] bool take_part(const Mark& mark, schema::cluster::Part::Reader part);
  void run_entry();
  void note_outcomes(std::string_view record);
  [[noreturn]] void throw_gap() const;

  Link& link_;
  Pipeline& pipeline_;
  engine::Replay& replay_;

  Mark read_;              // The last key that it has read, or one before the first that it needs.
  bool has_read_ = false;  // Which of those.
  std::string entry_;      // The parts so far.
  std::optional<std::uint32_t> parts_;  // How many, if it has them from the first.
  std::string plain_;

  engine::Timestamp outcomes_end_;  // Of the leader's that it has read.
  bool is_leaving_ = false;
};

}  // namespace bohm::actors::cluster
