// Checks a storage directory with no server, and changes nothing in it.
#pragma once

#include <memory>
#include <string>
#include <vector>

#include "engine/base/ids.h"
#include "engine/storage/disk.h"

namespace bohm::actors {

struct Verdict {
  bool can_be_served = false;
  engine::Timestamp oldest{};       // The earliest state that it can be restored to, and
  engine::Timestamp newest{};       // the one that it would be served at. Only if it can be.
  std::vector<std::string> faults;  // Some still let it be served, from an older checkpoint.
  std::vector<std::string> notes;   // What a start would put right, such as a torn end of the log.
};

// Reads every file through. Then it recovers in memory, as a server would, which runs the stored
// procedures and compares their outcomes with those recorded.
[[nodiscard]] Verdict verify(const std::shared_ptr<engine::Directory>& directory);

}  // namespace bohm::actors
