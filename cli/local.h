#pragma once

#include <string>

// The commands that read a topology file on this machine, and talk to no server.
// Each returns the exit code, and throws if a file is wrong or the server cannot start.
namespace bohm::cli {

// `bohm serve`: runs a server until SIGTERM or SIGINT.
int serve(const std::string& topology_file);

// `bohm check`: reads what `serve` would, and prints the stages, tables and procedures.
int check(const std::string& topology_file);

}  // namespace bohm::cli
