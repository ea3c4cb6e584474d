#include "schema/address.h"

#include <arpa/inet.h>

#include <algorithm>
#include <charconv>
#include <stdexcept>

namespace bohm::schema {

Address Address::parse(std::string_view text) {
  const std::size_t colon = text.rfind(':');
  if (colon == std::string_view::npos) {
    throw std::invalid_argument("an address is HOST:PORT, such as 127.0.0.1:7411");
  }

  std::string_view name = text.substr(0, colon);
  if (name.starts_with('[') && name.ends_with(']')) {
    name = name.substr(1, name.size() - 2);
  } else if (name.find(':') != std::string_view::npos) {
    throw std::invalid_argument("an IPv6 host goes in brackets, such as [::1]:7411");
  }
  const auto is_of_host = [](char c) { return c > ' ' && c <= '~' && c != '[' && c != ']'; };
  if (name.empty() || !std::ranges::all_of(name, is_of_host)) {
    throw std::invalid_argument("an address starts with a host, such as 127.0.0.1:7411");
  }

  Address address{std::string(name)};
  const char* const end = text.data() + text.size();
  const auto [stop, error] = std::from_chars(text.data() + colon + 1, end, address.port);
  if (error != std::errc() || stop != end) {
    throw std::invalid_argument("a port is a number from 0 to 65535");
  }
  return address;
}

std::string Address::to_string() const {
  const bool ipv6 = host.find(':') != std::string::npos;
  return (ipv6 ? "[" + host + "]" : host) + ":" + std::to_string(port);
}

bool Address::is_loopback() const {
  if (in_addr four{}; inet_pton(AF_INET, host.c_str(), &four) == 1) {
    return ntohl(four.s_addr) >> IN_CLASSA_NSHIFT == IN_LOOPBACKNET;
  }
  in6_addr six{};
  return inet_pton(AF_INET6, host.c_str(), &six) == 1 ? IN6_IS_ADDR_LOOPBACK(&six)
                                                      : host == "localhost";
}

}  // namespace bohm::schema
