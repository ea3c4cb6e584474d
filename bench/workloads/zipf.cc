#include "bench/workloads/zipf.h"

#include <algorithm>
#include <array>
#include <boost/random/discrete_distribution.hpp>
#include <cmath>
#include <optional>
#include <vector>

#include "engine/base/random.h"

namespace bohm::bench {

// A full run draws billions of keys, and this is several times faster than the Mersenne Twister.
struct SplitMix {
  using result_type = std::uint64_t;
  static constexpr result_type min() { return 0; }
  static constexpr result_type max() { return ~result_type{0}; }
  result_type operator()() { return engine::mix(state += 0x9e3779b97f4a7c15ULL); }

  std::uint64_t state = 0;
};

struct Zipf::State {
  void refill() {
    for (std::int64_t& key : drawn) {
      key = skewed ? (*skewed)(random) : static_cast<std::int64_t>(random() % chosen.size());
    }
    used = 0;
  }

  SplitMix random;
  std::optional<boost::random::discrete_distribution<std::int32_t>> skewed;  // An alias table.
  std::vector<bool> chosen;

  // Drawn many at a time, so that their cache misses overlap.
  std::array<std::int64_t, 256> drawn{};
  std::size_t used = drawn.size();
};

Zipf::Zipf(std::size_t keys, double theta) : state_(std::make_unique<State>()) {
  state_->chosen.resize(keys);
  if (theta == 0) return;
  std::vector<double> weights(keys);
  for (std::size_t rank = 1; rank <= keys; ++rank) {
    weights[rank - 1] = std::pow(static_cast<double>(rank), -theta);
  }
  std::ranges::shuffle(weights, state_->random);
  state_->skewed.emplace(weights);
}

Zipf::~Zipf() = default;

std::int64_t Zipf::draw() {
  if (state_->used == state_->drawn.size()) state_->refill();
  return state_->drawn[state_->used++];
}

void Zipf::draw_distinct(std::span<std::int64_t> keys) {
  std::vector<bool>& chosen = state_->chosen;
  for (std::int64_t& key : keys) {
    do {
      key = draw();
    } while (chosen[key]);
    chosen[key] = true;
  }
  for (const std::int64_t key : keys) chosen[key] = false;
}

}  // namespace bohm::bench
