// Which of the server's files an application that a client has sent may name as a plugin.
#pragma once

#include <filesystem>

#include "config/setting.h"

namespace bohm::config {

// The file that `item` stands for: one that the application file `started_with` names, or one in
// that file's folder or below. A relative name starts from that folder. Throws FileError, whose
// message tells nothing of any other file, not even whether it exists.
[[nodiscard]] std::filesystem::path allowed_plugin(const Setting& item,
                                                   const std::filesystem::path& started_with);

}  // namespace bohm::config
