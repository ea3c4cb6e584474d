// Names what holds a server back.
#pragma once

#include <string>
#include <string_view>

#include "cli/watch/interval.h"

namespace bohm::cli {

struct Bottleneck {
  std::string_view name;  // A stage's, "cores", "disk", "etcd" or "none".
  std::string evidence;
  std::string_view advice;
};

[[nodiscard]] Bottleneck find_bottleneck(const Interval& interval);

}  // namespace bohm::cli
