#include "cli/log.h"

#include <spdlog/sinks/stdout_sinks.h>
#include <spdlog/spdlog.h>

namespace bohm::cli {

void log_to_standard_error() {
  spdlog::set_default_logger(spdlog::stderr_logger_mt("bohm"));
  spdlog::set_pattern("%Y-%m-%dT%H:%M:%S.%eZ %l: %v", spdlog::pattern_time_type::utc);
}

}  // namespace bohm::cli
