#include "client/answers.h"

#include <algorithm>
#include <array>

namespace bohm::client {

std::string_view name(Status status) {
  static constexpr auto names =
      std::to_array<std::string_view>({"refused", "committed", "rejected", "failed", "unknown"});
  return names.at(static_cast<std::size_t>(status));
}

bool means_no_server(std::string_view code) {
  static constexpr auto codes = std::to_array<std::string_view>(
      {"not_sent", "unreachable", "shutting_down", "too_many_connections", "unauthenticated",
       "tls_required", "idle", "not_leader", "no_leader"});
  return std::ranges::count(codes, code) != 0;
}

std::uint64_t ServerStatus::Histogram::count() const {
  std::uint64_t total = 0;
  for (const std::uint64_t each : counts) total += each;
  return total;
}

}  // namespace bohm::client
