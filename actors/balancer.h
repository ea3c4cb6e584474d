// Chooses the stages' thread counts from the processor time that they use. It is a pure policy:
// the sequencer feeds it measurements, and carries out what it advises.
//
// Over a short window every stage handles the same transactions, so their times give the
// proportions of the work, whatever the layout. From those it predicts how long each layout would
// have taken. It goes to the best one in a single move.
//
// No prediction sees that workers wait for each other's hot rows, or what it costs them to share
// cache lines. So a move is checked against the throughput, and taken back if it did not pay. The
// layout that failed is then left alone for a while, which doubles each time that it fails again.
#pragma once

#include <optional>
#include <vector>

#include "actors/monitor.h"
#include "engine/sequencer/batch.h"

namespace bohm::actors {

class Balancer {
 public:
  explicit Balancer(const config::Stages& stages);

  // Takes what was used since the last call. Returns a layout if it is time to move to it.
  [[nodiscard]] std::optional<engine::Layout> advise(const Usage& usage, engine::Layout current);

  // Forgets what it has measured, after the layout has changed.
  void restart();

 private:
  struct Move {
    engine::Layout from;
    engine::Layout to;
    Usage before;
  };

  [[nodiscard]] std::optional<engine::Layout> propose(engine::Layout current);
  [[nodiscard]] std::optional<engine::Layout> judge(engine::Layout current);
  [[nodiscard]] std::optional<engine::Layout> better_layout(const Usage& work,
                                                            engine::Layout current) const;
  [[nodiscard]] double predict_seconds(const Usage& work, engine::Layout layout) const;

  // Cores are numbered from 0 here, with no gaps.
  std::size_t core_count_ = 0;
  std::size_t sequencer_core_;
  std::vector<std::size_t> cc_cores_;
  std::vector<std::size_t> execution_cores_;

  Usage window_;
  std::vector<Usage> streak_;  // The windows in a row that have each asked for a move.
  std::optional<Move> on_trial_;
  std::optional<Move> failed_;
  Seconds patience_{};  // For how long that is not tried again,
  Seconds waited_{};    // and how much of it has passed.
};

}  // namespace bohm::actors
