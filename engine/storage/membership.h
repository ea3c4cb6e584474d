// What makes a storage directory part of a cluster. Everything here throws StorageError.
#pragma once

#include <optional>

#include "engine/storage/format.h"

namespace bohm::engine {

// A small file beside the log.
struct Membership {
  enum class State {
    founding,   // Its data is to start a cluster, which etcd may not have yet.
    member,     // Its data, if it has any, is a state that the cluster has had.
    replacing,  // Its data is being replaced, and is worth nothing.
    diverged,   // Its data is no state of the cluster.
    ahead,      // Its data has calls that etcd has lost.
  };

  static constexpr std::string_view file = "cluster";

  std::string name;
  std::uint64_t id = 0;
  State state = State::member;

  [[nodiscard]] static std::optional<Membership> read(Directory& directory);
  void write(Directory& directory) const;
  static void remove(Directory& directory);
};

// Puts another server's backup in place of a member's data, which stays until all of that has come.
class Replacement {
 public:
  explicit Replacement(Directory& directory);
  Replacement(const Replacement&) = delete;
  Replacement& operator=(const Replacement&) = delete;
  ~Replacement();

  void append(std::string_view piece);
  Timestamp finish(Membership membership);

 private:
  Directory& directory_;
  std::string name_;
  std::unique_ptr<File> file_;
  std::uint64_t bytes_ = 0;
};

// Completes what a crash has cut short in the state `replacing`: the member is left with no data.
void clear_member(Directory& directory, Membership membership);

}  // namespace bohm::engine
