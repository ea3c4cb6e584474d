#include "bench/servers/transfers.h"

#include <algorithm>
#include <cmath>
#include <limits>
#include <random>

#include "bench/workloads/zipf.h"

namespace bohm::bench {
namespace {

// Enough that their accounts do not fit a cache, if there are that many.
std::vector<Transfer> draw_transfers(const TransferOptions& options) {
  std::vector<Transfer> drawn(std::clamp<std::size_t>(options.accounts, 100'000, 10'000'000));
  Zipf account(options.accounts, options.theta);
  Zipf amount(9, 0);
  for (Transfer& transfer : drawn) {
    std::array<std::int64_t, 2> ids{};
    account.draw_distinct(ids);
    transfer = {static_cast<std::int32_t>(ids[0]), static_cast<std::int32_t>(ids[1]),
                static_cast<std::int32_t>(1 + amount.draw())};
  }
  return drawn;
}

std::uint64_t plan_calls(const TransferOptions& options) {
  if (options.calls != 0) return options.calls;
  if (options.rate == 0) return std::numeric_limits<std::uint64_t>::max();
  return static_cast<std::uint64_t>(std::ceil(options.rate * options.duration.count()));
}

void add_latencies(const std::string& prefix, const Latencies& latencies, Report& report) {
  if (latencies.empty()) return;
  report.add(prefix + "p50_us", latencies.quantile_us(0.5));
  report.add(prefix + "p99_us", latencies.quantile_us(0.99));
  report.add(prefix + "max_us",
             std::chrono::duration<double, std::micro>(latencies.longest()).count());
}

// One to one.
std::uint64_t scramble_id(std::uint64_t bits) {
  constexpr std::uint64_t odd = 0x9e3779b97f4a7c15;
  bits = (bits ^ bits >> 32U) * odd;
  bits = (bits ^ bits >> 32U) * odd;
  return bits ^ bits >> 32U;
}

}  // namespace

void Latencies::add(Clock::duration latency) {
  const double ns = std::max(1.0, std::chrono::duration<double, std::nano>(latency).count());
  const auto bucket = static_cast<std::size_t>(std::log(ns) * buckets_for_factor_e);
  ++buckets_[std::min(bucket, buckets_.size() - 1)];
  ++count_;
  longest_ = std::max(longest_, latency);
}

double Latencies::quantile_us(double share) const {
  std::size_t bucket = 0;
  std::uint64_t seen = buckets_[0];
  while (static_cast<double>(seen) < share * static_cast<double>(count_)) {
    seen += buckets_[++bucket];
  }
  return std::exp((static_cast<double>(bucket) + 0.5) / buckets_for_factor_e) / 1000;
}

CallIds::CallIds() {
  std::random_device device;
  seed_ = std::uniform_int_distribution<std::uint64_t>()(device);
  text_.fill('-');
}

std::string_view CallIds::of(std::uint64_t number) {
  const auto write_digits = [this](std::size_t at, std::size_t count, std::uint64_t bits) {
    for (char& digit : std::span(text_).subspan(at, count)) {
      digit = "0123456789abcdef"[bits & 15U];
      bits >>= 4U;
    }
  };
  const std::uint64_t front = scramble_id(seed_ + number);
  const std::uint64_t back = scramble_id(front ^ seed_);
  write_digits(0, 8, front);
  write_digits(9, 4, front >> 32U);
  write_digits(14, 4, front >> 48U);
  write_digits(19, 4, back);
  write_digits(24, 12, back >> 16U);
  return {text_.data(), text_.size()};
}

Transfers::Transfers(const TransferOptions& options)
    : drawn_(draw_transfers(options)),
      cycle_(0, drawn_.size()),
      lanes_(options.connections * options.in_flight),
      untimed_bits_(options.in_flight < 128 ? 0 : 15),
      duration_(options.calls == 0 ? options.duration : Seconds::max()),
      rate_(options.rate),
      planned_(plan_calls(options)),
      base_(options.accounts, opening_balance) {}

Clock::time_point Transfers::due(std::uint64_t number) const {
  return start_ + std::chrono::ceil<Clock::duration>(Seconds(static_cast<double>(number) / rate_));
}

std::uint64_t Transfers::due_by(Clock::time_point time) const {
  return static_cast<std::uint64_t>(Seconds(time - start_).count() * rate_) + 1;
}

void Transfers::end_numbered(std::uint64_t number, bool committed, Clock::time_point now) {
  count(numbered(number), committed);
  (number < planned_ ? latencies_ : checkpoint_latencies_).add(now - due(number));
}

Report Transfers::finish() const {
  const Seconds elapsed = Clock::now() - start_;
  Report report;
  report.add("transactions_per_second", static_cast<double>(committed_) / elapsed.count());
  report.add("transactions", static_cast<double>(committed_));
  report.add("rejected", static_cast<double>(cycle_.taken() - committed_));
  add_latencies("", latencies_, report);
  add_latencies("checkpoint_", checkpoint_latencies_, report);
  return report;
}

bool Transfers::agrees_with(const Counters& balances) const {
  std::vector<std::int64_t> expected = base_;
  for_each_begun(
      [&](const Transfer& transfer, std::int64_t times) { move(transfer, times, expected); });
  return std::ranges::equal(balances, expected, std::equal_to());
}

}  // namespace bohm::bench
