// A small application for tests of one promise at a time.
#pragma once

#include "tests/storage/life.h"
#include "tests/support/procedures.h"

namespace bohm::test {

// add(id, amount)  adds to a counter and returns it. It rejects a sum below zero, and fails for 0.
// append()         declares no keys. It raises counter 0, and makes the counter of that number.
struct Counters {
  Counters();

  // On `disk` if there is one, with `layout` and `clock_us` as they then are.
  [[nodiscard]] Database start();

  [[nodiscard]] static Call add(std::int64_t id, std::int64_t amount) {
    return {"add", {id, amount}};
  }

  engine::Application application;
  Disk disk = SimulatedDisk::holding();
  config::Topology layout = stored_topology();
  std::atomic<std::int64_t> clock_us = 1000000;

  // What `add` gets wrong from now on, for counter 3 only.
  std::atomic<std::int64_t> error_in_result = 0;
  std::atomic<std::int64_t> error_in_row = 0;
};

[[nodiscard]] bool mentions(std::string_view message, std::string_view part);

}  // namespace bohm::test
