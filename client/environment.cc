#include "client/environment.h"

#include <cstdlib>
#include <string_view>

namespace bohm::client {

Options options_from_environment() {
  Options options;
  if (const char* const token = std::getenv("BOHM_TOKEN")) {
    // `$(cat FILE)` keeps the \r of a file from Windows.
    constexpr std::string_view spaces = " \t\r\n";
    options.token = token;
    options.token.erase(options.token.find_last_not_of(spaces) + 1);
    options.token.erase(0, options.token.find_first_not_of(spaces));
  }
  if (const char* const file = std::getenv("BOHM_TLS_CA"); file != nullptr && *file != '\0') {
    options.tls = Tls{file};
  }
  return options;
}

}  // namespace bohm::client
