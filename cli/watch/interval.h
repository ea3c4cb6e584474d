// What a server did between two looks at its status.
#pragma once

#include <array>
#include <chrono>
#include <optional>
#include <string_view>
#include <utility>
#include <vector>

#include "client/answers.h"

namespace bohm::cli {

struct NamedStage {
  std::string_view name;
  client::ServerStatus::Stage stage;
};

// In the order that a call passes them. The log is one if there is storage.
[[nodiscard]] std::vector<NamedStage> stages_of(const client::ServerStatus& status);

inline constexpr auto outcome_counts =
    std::to_array<std::pair<const char*, std::uint64_t client::ServerStatus::Calls::*>>({
        {"committed", &client::ServerStatus::Calls::committed},
        {"rejected", &client::ServerStatus::Calls::rejected},
        {"failed", &client::ServerStatus::Calls::failed},
        {"refused", &client::ServerStatus::Calls::refused},
        {"unknown", &client::ServerStatus::Calls::unknown},
    });

// Of all procedures together.
[[nodiscard]] client::ServerStatus::Calls total_calls(const client::ServerStatus& status);

// In seconds. They are estimates, from buckets that double.
struct Percentiles {
  double p50 = 0;
  double p90 = 0;
  double p99 = 0;
};

// What is optional is empty if there was nothing to measure.
struct Interval {
  std::array<double, outcome_counts.size()> calls_per_second{};
  std::optional<Percentiles> sequenced;
  std::optional<Percentiles> snapshot;
  std::optional<double> mean_batch;
  std::vector<NamedStage> stages;    // With `busy` over this interval.
  std::optional<double> sync_share;  // Of the time, in which the log was writing and syncing.
  bool logs_to_etcd = false;
};

// Empty if a count has fallen, as it does when the server starts again.
[[nodiscard]] std::optional<Interval> measure(const client::ServerStatus& before,
                                              const client::ServerStatus& after,
                                              std::chrono::duration<double> elapsed);

}  // namespace bohm::cli
