// Shows an application to people.
#pragma once

#include <string>

#include "client/answers.h"

namespace bohm::cli {

// A line for each table, index and procedure.
[[nodiscard]] std::string list_application(const client::Application& application);

}  // namespace bohm::cli
