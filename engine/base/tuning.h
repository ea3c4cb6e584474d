// Optimisations that can be turned off, to measure what each is worth. None changes a result.
#pragma once

namespace bohm::engine {

struct Tuning {
  // Both stages fetch what the next transactions will touch, from their declared keys.
  bool prefetch = true;

  // The sequencer hands each CC worker its keys. Otherwise each worker looks through all of them.
  bool route = true;
};

}  // namespace bohm::engine
