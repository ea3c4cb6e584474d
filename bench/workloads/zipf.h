// Draws keys as serial_loop.cc does: Zipfian, with the hot ranks scattered over the table.
#pragma once

#include <cstdint>
#include <memory>
#include <span>

namespace bohm::bench {

// The same keys come on every run.
class Zipf {
 public:
  // The key of rank r, from 1, has the weight r^-theta. So theta 0 is uniform.
  Zipf(std::size_t keys, double theta);
  ~Zipf();

  [[nodiscard]] std::int64_t draw();

  // Fills `keys` with keys that all differ. It is quick while they are at most half of all keys.
  void draw_distinct(std::span<std::int64_t> keys);

 private:
  struct State;
  std::unique_ptr<State> state_;
};

}  // namespace bohm::bench
