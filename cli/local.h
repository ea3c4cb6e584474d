#pragma once

#include <cstdint>
#include <string>

// The commands that read files on this machine, and talk to no server.
// Each returns the exit code, and throws if a file is wrong or the server cannot start.
namespace bohm::cli {

// `bohm serve`: runs a server until SIGTERM or SIGINT.
int serve(const std::string& topology_file);

// `bohm check`: reads what `serve` would, and prints the stages, tables and procedures.
int check(const std::string& topology_file);

// `bohm verify`: reads a storage directory through, and prints its faults.
int verify(const std::string& directory);

// `bohm restore`: gives `new_directory` the state of `directory` just after the transaction
// `until`.
int restore(const std::string& directory, const std::string& new_directory, std::uint64_t until);

}  // namespace bohm::cli
