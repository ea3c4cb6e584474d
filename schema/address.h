// Where a server listens, as people write it: HOST:PORT, or [HOST]:PORT for IPv6.
#pragma once

#include <cstdint>
#include <string>
#include <string_view>

namespace bohm::schema {

struct Address {
  std::string host = "127.0.0.1";
  std::uint16_t port = 7411;

  // Throws std::invalid_argument, which says what is wrong with `text`.
  [[nodiscard]] static Address parse(std::string_view text);

  [[nodiscard]] std::string to_string() const;

  // Whether only this machine can reach it. Of names, only `localhost` counts.
  [[nodiscard]] bool is_loopback() const;
  [[nodiscard]] bool is_wildcard() const { return host == "0.0.0.0" || host == "::"; }
};

}  // namespace bohm::schema
