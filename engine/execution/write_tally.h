// Holds a call that declares no keys to the limits that `keys` would have.
#pragma once

#include <fmt/core.h>

#include "engine/base/limits.h"
#include "engine/base/outcome.h"
#include "engine/store/key.h"

namespace bohm::engine {

class WriteTally {
 public:
  // For each key, as it is first written. Throws CallError.
  void count(const Key& key) {
    bytes_ += key.wide ? key.wide_key().size : 0;
    if (++keys_ <= max_declared_keys && bytes_ <= max_wide_key_bytes) return;
    throw CallError(Code::too_large,
                    fmt::format("a call writes at most {} rows, with {} bytes of keys",
                                max_declared_keys, max_wide_key_bytes));
  }

 private:
  std::size_t keys_ = 0;
  std::size_t bytes_ = 0;
};

}  // namespace bohm::engine
