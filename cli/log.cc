#include "cli/log.h"

#include <spdlog/pattern_formatter.h>
#include <spdlog/sinks/stdout_sinks.h>
#include <spdlog/spdlog.h>

#include "cli/output.h"

namespace bohm::cli {
namespace {

// Every message passes through here, so none can forge a line, whoever wrote its text.
class EscapedMessage : public spdlog::custom_flag_formatter {
 public:
  void format(const spdlog::details::log_msg& message, const std::tm& /*time*/,
              spdlog::memory_buf_t& line) override {
    line.append(escape_controls({message.payload.data(), message.payload.size()}));
  }

  [[nodiscard]] std::unique_ptr<custom_flag_formatter> clone() const override {
    return std::make_unique<EscapedMessage>();
  }
};

}  // namespace

void log_to_standard_error() {
  auto formatter = std::make_unique<spdlog::pattern_formatter>(spdlog::pattern_time_type::utc);
  formatter->add_flag<EscapedMessage>('v').set_pattern("%Y-%m-%dT%H:%M:%S.%eZ %l: %v");
  spdlog::set_default_logger(spdlog::stderr_logger_mt("bohm"));
  spdlog::set_formatter(std::move(formatter));
}

}  // namespace bohm::cli
