// What the gateway has answered, and what waits there. Only its thread touches this.
#pragma once

#include <array>
#include <functional>
#include <map>
#include <string>

#include "actors/histogram.h"
#include "engine/procedure/procedure_set.h"

namespace bohm::actors {

class Traffic {
 public:
  using Outcomes = std::array<std::uint64_t, 5>;  // By engine::Status.

  explicit Traffic(const engine::ProcedureSet& procedures) { follow(procedures); }

  // The counts of a procedure last as long as it does, so that no client can add a name.
  void follow(const engine::ProcedureSet& procedures) {
    auto earlier = std::exchange(outcomes_, {});
    outcomes_[""] = earlier[""];
    for (const auto& each : procedures.definitions()) {
      outcomes_[each.signature.name] = earlier[each.signature.name];
    }
  }

  // All that is no procedure has the empty name. The result lasts until the next follow().
  [[nodiscard]] Outcomes& of(std::string_view procedure) {
    const auto found = outcomes_.find(procedure);
    return (found != outcomes_.end() ? found : outcomes_.begin())->second;
  }
  [[nodiscard]] const auto& outcomes() const { return outcomes_; }

  // From when a call is taken in until its answer is ready to be sent.
  Histogram sequenced_us;
  Histogram snapshot_us;

  std::function<std::size_t()> count_connections;
  std::function<std::size_t()> count_waiting_calls;  // For room in the pipeline.

 private:
  std::map<std::string, Outcomes, std::less<>> outcomes_;
};

}  // namespace bohm::actors
