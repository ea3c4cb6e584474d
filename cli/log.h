#pragma once

namespace bohm::cli {

// Sets up the log that a server and a recovery write. Standard output is for results alone.
void log_to_standard_error();

}  // namespace bohm::cli
