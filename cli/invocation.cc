#include "cli/invocation.h"

#include <boost/algorithm/string/trim.hpp>
#include <cstdlib>

#include "config/text_file.h"
#include "schema/address.h"

namespace bohm::cli {
namespace {

constexpr std::uint64_t max_reconnect_seconds = 86400;

std::string environment_or(const char* variable, const std::string& otherwise) {
  const char* const value = std::getenv(variable);
  return value != nullptr && *value != '\0' ? value : otherwise;
}

std::string chosen_token(const Invocation& given) {
  if (!given.has("token-file")) return boost::trim_copy(environment_or("BOHM_TOKEN", ""));
  const std::string file = given.text("token-file");
  std::string secret = boost::trim_copy(config::read_text(file));
  if (secret.empty()) config::fail_at(file, 0, "it is empty, and should hold a token's secret");
  return secret;
}

std::optional<client::Tls> chosen_tls(const Invocation& given) {
  if (given.has("tls-ca")) {
    if (given.text("tls-ca").empty()) throw po::error("--tls-ca is empty");
    return client::Tls{given.text("tls-ca")};
  }
  client::Tls tls{environment_or("BOHM_TLS_CA", "")};
  if (tls.ca_file.empty() && !given.has("tls")) return std::nullopt;
  return tls;
}

}  // namespace

Destination Invocation::destination() const {
  Destination to{
      has("server") ? text("server") : environment_or("BOHM_SERVER", schema::Address().to_string()),
      {.token = chosen_token(*this), .tls = chosen_tls(*this), .stale = has("stale")}};
  const auto seconds = number("reconnect", max_reconnect_seconds,
                              fmt::format("whole seconds, from 0 to {}", max_reconnect_seconds));
  if (seconds) to.options.reconnect_timeout = std::chrono::seconds(*seconds);
  return to;
}

}  // namespace bohm::cli
