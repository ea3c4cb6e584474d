// `bohm load`.
#pragma once

#include "cli/commands.h"
#include "cli/load/options.h"

namespace bohm::cli::load {

// As the commands of cli/commands.h. "-" is standard input.
int run(const Destination& to, std::string_view table, const std::string& file,
        const Options& options);

}  // namespace bohm::cli::load
