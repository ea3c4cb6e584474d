// What a server stores and runs, as its application file says.
#pragma once

#include <filesystem>

#include "config/file_error.h"
#include "engine/procedure/procedure.h"

namespace bohm::config {

// Reads `file` and the files that it names. It loads the plugins, but compiles no Lua: making a
// ProcedureSet does that.
// An empty path, as in a topology that names no application, gives an empty application.
// Throws FileError.
[[nodiscard]] engine::Application read_application(const std::filesystem::path& file);

struct SentFile {
  std::string name;
  std::string text;
};

// For a client: `file` itself, then the Lua files that it names, to send to a server. It checks all
// that it can without the plugins, which only the server has. Throws FileError.
[[nodiscard]] std::vector<SentFile> gather_application(const std::filesystem::path& file);

// For a server: the application that a client has sent, which is not trusted. The only files that
// it reads are plugins: those that `started_with` names, which is the application file that the
// server started with, and those in that file's folder or below. Throws FileError.
[[nodiscard]] engine::Application parse_application(const std::vector<SentFile>& files,
                                                    const std::filesystem::path& started_with);

}  // namespace bohm::config
