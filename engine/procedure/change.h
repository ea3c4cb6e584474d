// Works out how to get from the application that is running to another, keeping the stored rows.
#pragma once

#include <string>
#include <vector>

#include "engine/procedure/procedure_set.h"

namespace bohm::engine {

struct Change {
  std::shared_ptr<const Application> next;  // Its tables take over the rows of their namesakes.
  std::vector<std::string> steps;           // For people, a line each.
  std::vector<std::string> losses;          // Those of the steps that lose data.
};

// Throws DefinitionError if `wanted` is wrong, or if existing rows could not have its columns.
[[nodiscard]] Change plan_change(const Application& current, const Application& wanted);

}  // namespace bohm::engine
