// One declared key of one transaction, and the versions that its CC worker found and made for it.
#pragma once

#include "engine/store/key.h"
#include "engine/store/version.h"

namespace bohm::engine {

struct Access {
  Key key;
  Version* before;  // The version that the transaction sees, or null if the key has none.
  Version* after;   // Its placeholder, or null if the key is only read.
};

}  // namespace bohm::engine
