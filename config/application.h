// What a server stores and runs, as its application file says.
#pragma once

#include <filesystem>

#include "config/file_error.h"
#include "engine/procedure/procedure.h"

namespace bohm::config {

// Reads `file` and the Lua files that it names, but compiles none: making a ProcedureSet does that.
// An empty path, as in a topology that names no application, gives an empty application.
// Throws FileError.
[[nodiscard]] engine::Application read_application(const std::filesystem::path& file);

}  // namespace bohm::config
