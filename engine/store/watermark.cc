#include "engine/store/watermark.h"

#include <fmt/core.h>

#include "engine/catalog/table.h"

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
  ts_ = at.value_or(watermark_.sequenced_);
  batch_ = watermark_.announced_;
  clock_ = watermark_.clock_;
  watermark_.pins_.push_back(this);
  application_ = watermark_.application_;
  indexes_ = watermark_.indexes_;
  if (at) table_starts_ = watermark_.table_starts_;
}

void Watermark::Pin::check_readable(const Table& table) const {
  const std::size_t id = number(table.id());
  if (id >= table_starts_.size() || ts() >= table_starts_[id]) return;
  throw CallError(Code::no_such_state,
                  fmt::format("table '{}' has been made or has lost data since {}: the oldest "
                              "state of it that can be read is at {}",
                              table.name(), number(ts()), number(table_starts_[id])));
}

void Watermark::Pin::await() const {
  std::unique_lock lock(watermark_.mutex_);
  const auto reached = [&] { return watermark_.batch_.load() >= batch_; };
  watermark_.advanced_.wait(lock, [&] { return reached() || watermark_.failure_; });
  if (!reached()) throw CallError(watermark_.failure_->code, watermark_.failure_->reason);
}

Watermark::Pin::~Pin() {
  const std::lock_guard lock(watermark_.mutex_);
  std::erase(watermark_.pins_, this);
  ++watermark_.snapshots_ended_;
}

void Watermark::start_at(Timestamp ts, BatchClock clock) {
  const std::lock_guard lock(mutex_);
  ts_ = sequenced_ = oldest_ = ts;
  clock_ = clock;
}

void Watermark::start_with(std::shared_ptr<const IndexSet> indexes) {
  const std::lock_guard lock(mutex_);
  indexes_ = std::move(indexes);
}

void Watermark::fail(const Problem& problem, bool readable) {
  const std::lock_guard lock(mutex_);
  failure_ = problem;
  if (readable) announced_ = batch_;
  sequenced_ = ts_;
  oldest_ = std::min(oldest_, ts_);
  advanced_.notify_all();
}

void Watermark::advance(BatchNumber batch, Timestamp ts) {
  const std::lock_guard lock(mutex_);
  batch_ = batch;
  ts_ = ts;
  if (!pins_.empty()) advanced_.notify_all();
}

void Watermark::announce(BatchNumber batch, Timestamp ts, BatchClock clock,
                         const std::shared_ptr<const Application>& application,
                         const std::shared_ptr<const IndexSet>& indexes, Horizon& horizon) {
  const std::lock_guard lock(mutex_);
  announced_ = batch;
  sequenced_ = ts;
  clock_ = clock;
  oldest_ = std::max(oldest_, horizon.oldest);
  if (application_ != application) {
    application_ = application;
    indexes_ = indexes;
  }
  horizon.executed = ts_;
  horizon.unreachable = batch_;
  horizon.pins.clear();
  for (Pin* const pin : pins_) {
    BatchNumber guarded = unguarded;
    pin->guarded_.compare_exchange_strong(guarded, unguarded);
    horizon.unreachable = std::min(horizon.unreachable, guarded);
    horizon.ids_expire_us = std::min(horizon.ids_expire_us, pin->clock_.ids_expire_us);
    horizon.pins.push_back(pin->ts_);
  }
  std::ranges::sort(horizon.pins);
  horizon.snapshots_ended = snapshots_ended_;
}

void Watermark::start_table(TableId table, Timestamp ts) {
  const std::lock_guard lock(mutex_);
  table_starts_.resize(std::max<std::size_t>(table_starts_.size(), number(table) + 1));
  table_starts_[number(table)] = ts;
}

std::shared_ptr<const Application> Watermark::application() const {
  const std::lock_guard lock(mutex_);
  return application_;
}

std::shared_ptr<const IndexSet> Watermark::indexes() const {
  const std::lock_guard lock(mutex_);
  return indexes_;
}

Timestamp Watermark::oldest() const {
  const std::lock_guard lock(mutex_);
  return oldest_;
}

std::uint64_t Watermark::lag() const {
  const std::lock_guard lock(mutex_);
  Timestamp low = std::min(ts_, sequenced_);
  for (const Pin* const pin : pins_) low = std::min(low, pin->ts_);
  return number(sequenced_) - number(low);
}

Timestamp Watermark::executed() const {
  const std::lock_guard lock(mutex_);
  return ts_;
}

BatchClock Watermark::clock() const {
  const std::lock_guard lock(mutex_);
  return clock_;
}

std::uint64_t Watermark::snapshots_ended() const {
  const std::lock_guard lock(mutex_);
  return snapshots_ended_;
}

}  // namespace bohm::engine
