// Procedures from a native plugin, which is written against include/bohm/plugin.h.
#pragma once

#include <string>

#include "engine/procedure/procedure.h"

namespace bohm::engine {

// Loads the shared library `bytes`, which messages call `name`. It stays loaded until the module,
// its copies and all their procedures are gone. Throws DefinitionError, and so does the module.
[[nodiscard]] Module plugin_module(const std::string& name, std::string bytes);

}  // namespace bohm::engine
