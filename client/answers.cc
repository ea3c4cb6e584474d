#include "client/answers.h"

#include <array>

namespace bohm::client {

std::string_view name(Status status) {
  static constexpr auto names =
      std::to_array<std::string_view>({"refused", "committed", "rejected", "failed", "unknown"});
  return names.at(static_cast<std::size_t>(status));
}

std::uint64_t ServerStatus::Histogram::count() const {
  std::uint64_t total = 0;
  for (const std::uint64_t each : counts) total += each;
  return total;
}

}  // namespace bohm::client
