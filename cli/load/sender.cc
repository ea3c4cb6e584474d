#include "cli/load/sender.h"

#include <fmt/core.h>

#include <algorithm>
#include <utility>

namespace bohm::cli::load {
namespace {

// Small enough for a call to stay in the server's caches, and not to hold up other clients' calls.
constexpr std::size_t max_parcel_rows = 1000;
constexpr std::size_t max_parcel_bytes = 128U << 10U;
constexpr std::size_t max_parcels_in_flight = 32;

constexpr std::chrono::milliseconds wait_slice{100};
constexpr std::chrono::milliseconds last_patience{2000};

}  // namespace

Sender::Parcel Sender::Parcel::slice(std::size_t from, std::size_t to) const {
  const std::size_t start = from == 0 ? 0 : ends[from - 1];
  Parcel part{values.substr(start, ends[to - 1] - start)};
  for (std::size_t at = from; at < to; ++at) {
    part.lines.push_back(lines[at]);
    part.ends.push_back(ends[at] - start);
  }
  return part;
}

// A call that a unique index rejects is sent again in parts, which no later row may overtake.
Sender::Sender(client::Client& client, const client::Application::Table& table, Hooks hooks)
    : client_(client),
      table_(table.name),
      hooks_(std::move(hooks)),
      window_(std::ranges::any_of(table.indexes, &client::Application::Index::unique)
                  ? 1
                  : max_parcels_in_flight) {
  columns_.reserve(table.columns.size());
  for (const auto& column : table.columns) columns_.emplace_back(column.name);
}

Sender::~Sender() {
  client_.close();
  client_.wait();
}

void Sender::add(std::uint64_t line, engine::Values row) {
  engine::ValueWriter out(values_);
  for (const engine::Value& value : row) out.add(value);
  open_.lines.push_back(line);
  open_.ends.push_back(values_.size());
  if (open_.lines.size() == max_parcel_rows || values_.size() >= max_parcel_bytes) close_parcel();
}

void Sender::finish() {
  if (!open_.lines.empty()) close_parcel();
  while (!sent_.empty()) settle_oldest();
}

void Sender::close_parcel() {
  open_.values = values_.view();
  values_.clear();
  while (sent_.size() >= window_) settle_oldest();
  send(std::exchange(open_, {}));
}

void Sender::send(Parcel parcel) {
  client_.call_async("put", {table_, client::List{columns_, client::Bytes{parcel.values}}},
                     [this](client::Outcome&& outcome) {
                       const std::lock_guard lock(mutex_);
                       outcomes_.push_back(std::move(outcome));
                       answered_.notify_one();
                     });
  sent_.push_back(std::move(parcel));
}

std::optional<client::Outcome> Sender::await(std::chrono::milliseconds patience) {
  std::unique_lock lock(mutex_);
  if (!answered_.wait_for(lock, patience, [&] { return !outcomes_.empty(); })) return std::nullopt;
  client::Outcome outcome = std::move(outcomes_.front());
  outcomes_.pop_front();
  return outcome;
}

void Sender::count_loaded(const Parcel& parcel) {
  loaded_rows_ += parcel.lines.size();
  if (!has_gap_) last_loaded_line_ = parcel.lines.back();
}

void Sender::settle_oldest() {
  std::optional<client::Outcome> outcome;
  while (!(outcome = await(wait_slice))) hooks_.on_wait();
  const Parcel parcel = std::move(sent_.front());
  sent_.pop_front();
  if (outcome->committed()) return count_loaded(parcel);

  const std::size_t rows = parcel.lines.size();
  if (outcome->code != "unique_violation" || !sent_.empty()) {
    has_gap_ = true;
    is_in_doubt_ = outcome->status == client::Status::unknown;
    throw Stopped(
        client::means_no_server(outcome->code) ? no_server : not_committed,
        fmt::format("line {}: {} ({})", parcel.lines.front(), outcome->reason, outcome->code));
  }
  if (rows == 1) {
    return hooks_.on_refused_row(fmt::format("line {}: {}", parcel.lines[0], outcome->reason));
  }
  for (const auto& [from, to] : {std::pair(std::size_t{0}, rows / 2), std::pair(rows / 2, rows)}) {
    send(parcel.slice(from, to));
    settle_oldest();
  }
}

std::string Sender::abandon() {
  for (; !sent_.empty() && !is_in_doubt_; sent_.pop_front()) {
    const std::optional<client::Outcome> outcome = await(last_patience);
    is_in_doubt_ = !outcome || outcome->status == client::Status::unknown;
    if (outcome && outcome->committed()) {
      count_loaded(sent_.front());
      has_strays_ = has_strays_ || has_gap_;
    } else {
      has_gap_ = true;
    }
  }
  std::string text = fmt::format("loaded {} into '{}'", count_rows(loaded_rows_), table_);
  if (last_loaded_line_ != 0) text += fmt::format(", up to the row on line {}", last_loaded_line_);
  if (has_strays_) text += " and some later ones";
  if (is_in_doubt_) text += "; more may have been loaded with no answer";
  return text;
}

std::string count_rows(std::uint64_t rows) {
  return fmt::format("{} row{}", rows, rows == 1 ? "" : "s");
}

}  // namespace bohm::cli::load
