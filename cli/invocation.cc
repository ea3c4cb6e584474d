#include "cli/invocation.h"

#include <cstdlib>

#include "client/environment.h"
#include "config/secret_file.h"
#include "config/text_file.h"
#include "schema/address.h"

namespace bohm::cli {
namespace {

constexpr std::uint64_t max_reconnect_seconds = 86400;

std::string chosen_servers(const Invocation& given) {
  if (given.has("server")) return given.text("server");
  const char* const variable = std::getenv("BOHM_SERVER");
  return variable != nullptr && *variable != '\0' ? variable : schema::Address().to_string();
}

std::string read_token_file(const std::string& file) {
  std::string secret = config::read_secret_file(file);
  if (secret.empty()) {
    config::fail_at(file, 0,
                    "this file must hold a token's secret, one ASCII word, and nothing else");
  }
  return secret;
}

}  // namespace

Destination Invocation::destination() const {
  Destination to{chosen_servers(*this), client::options_from_environment()};
  to.options.stale = has("stale");
  if (has("token-file")) to.options.token = read_token_file(text("token-file"));
  if (has("tls") && !to.options.tls) to.options.tls = client::Tls{};
  if (has("tls-ca")) {
    if (text("tls-ca").empty()) throw po::error("--tls-ca is empty");
    to.options.tls = client::Tls{text("tls-ca")};
  }
  const auto seconds = number("reconnect", max_reconnect_seconds,
                              fmt::format("whole seconds, from 0 to {}", max_reconnect_seconds));
  if (seconds) to.options.reconnect_timeout = std::chrono::seconds(*seconds);
  return to;
}

}  // namespace bohm::cli
