#include "engine/store/watermark.h"

#include <fmt/core.h>

#include "engine/base/outcome.h"

namespace bohm::engine {

Watermark::Pin::Pin(Watermark& watermark, std::optional<Timestamp> at) : watermark_(watermark) {
  const std::lock_guard lock(watermark_.mutex_);
  if (at && (*at < watermark_.oldest_ || *at > watermark_.sequenced_)) {
    throw CallError(
        Code::no_such_state,
        fmt::format(
            "the state at {} is {}: the oldest that can be read is at {}, and the latest at {}",
            number(*at), *at < watermark_.oldest_ ? "gone" : "yet to come",
            number(watermark_.oldest_), number(watermark_.sequenced_)));
  }
  place_ = watermark_.pins_.insert(at.value_or(watermark_.sequenced_));
  application_ = watermark_.application_;
}

void Watermark::Pin::await() const {
  std::unique_lock lock(watermark_.mutex_);
  watermark_.advanced_.wait(lock, [&] { return watermark_.ts_ >= ts(); });
}

Watermark::Pin::~Pin() {
  const std::lock_guard lock(watermark_.mutex_);
  watermark_.pins_.erase(place_);
  ++watermark_.snapshots_ended_;
}

Watermark::Guard::Guard(Watermark& watermark) : watermark_(watermark) {
  const std::lock_guard lock(watermark_.mutex_);
  place_ = watermark_.guards_.insert(watermark_.batch_);
}

Watermark::Guard::~Guard() {
  const std::lock_guard lock(watermark_.mutex_);
  watermark_.guards_.erase(place_);
}

void Watermark::advance(BatchNumber batch, Timestamp ts) {
  const std::lock_guard lock(mutex_);
  batch_ = batch;
  ts_ = ts;
  if (!pins_.empty()) advanced_.notify_all();
}

void Watermark::announce(Timestamp ts, const std::shared_ptr<const Application>& application,
                         Horizon& horizon) {
  const std::lock_guard lock(mutex_);
  sequenced_ = ts;
  oldest_ = horizon.oldest;
  if (application_ != application) application_ = application;
  horizon.executed = ts_;
  horizon.unreachable = guards_.empty() ? batch_ : *guards_.begin();
  horizon.pins.assign(pins_.begin(), pins_.end());
  horizon.snapshots_ended = snapshots_ended_;
}

std::shared_ptr<const Application> Watermark::application() const {
  const std::lock_guard lock(mutex_);
  return application_;
}

Timestamp Watermark::oldest() const {
  const std::lock_guard lock(mutex_);
  return oldest_;
}

Timestamp Watermark::executed() const {
  const std::lock_guard lock(mutex_);
  return ts_;
}

std::uint64_t Watermark::snapshots_ended() const {
  const std::lock_guard lock(mutex_);
  return snapshots_ended_;
}

}  // namespace bohm::engine
