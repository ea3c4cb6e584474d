#include "engine/execution/range_scan.h"

#include <fmt/core.h>

#include <algorithm>

namespace bohm::engine {
namespace {

// The rows of a chunk are fetched from memory together.
constexpr std::size_t first_chunk_entries = 32;
constexpr std::size_t most_chunk_entries = 128;

constexpr std::size_t max_own_entry_bytes = 4U << 20U;

template <class Visit>
void scan_set(const EntrySet& set, const KeyRange& range, Visit visit) {
  if (set.empty()) return;
  auto at = set.lower_bound(range.reverse ? range.high : range.low);
  if (range.reverse) {
    while (at != set.begin() && (--at)->first.compare(range.low) >= 0 && visit(at->first)) {
    }
  } else {
    while (at != set.end() && at->first.compare(range.high) < 0 && visit(at->first)) ++at;
  }
}

}  // namespace

RangeScan::RangeScan(View& view, const Table& table, const ScanOptions& options)
    : view_(view),
      index_(table.index(options.index)),
      reverse_(options.reverse),
      rows_left_(options.limit),
      chunk_entries_(std::min(options.limit, first_chunk_entries)) {
  const auto bound = [&](std::string_view option, Values parts) {
    scratch_.clear();
    index_.encode_bound(option, parts, scratch_);
    return scratch_.view();
  };
  high_ = low_ = bound("prefix", options.prefix);
  high_ += after_all;
  if (const std::string_view from = bound("from", options.from); from > low_) low_ = from;
  if (const std::string_view to = bound("to", options.to); !to.empty() && to < high_) high_ = to;
  note_own_writes();
}

RangeScan::RangeScan(View& view, const Index& index, std::string_view prefix)
    : view_(view), index_(index), low_(prefix), high_(prefix), chunk_entries_(first_chunk_entries) {
  high_ += after_all;
}

void RangeScan::note_own_writes() {
  std::vector<View::Write> writes;
  view_.list_writes(writes);
  std::size_t bytes = 0;
  for (const View::Write& write : writes) {
    if (write.table->id() != index_.table().id()) continue;
    own_keys_.emplace_back(write.key.bytes());
    if (!write.row) continue;
    scratch_.clear();
    index_.encode(write.row, scratch_);
    if (scratch_.view() < low_ || scratch_.view() >= high_) continue;
    if (bytes += scratch_.size(); bytes > max_own_entry_bytes) {
      throw CallError(Code::too_large,
                      fmt::format("this call has written over {} bytes of entries in that range of "
                                  "{}: scan less of it, or before writing",
                                  max_own_entry_bytes, index_.describe()));
    }
    own_entries_.emplace(scratch_.view(), Timestamp{});
  }
  std::ranges::sort(own_keys_);
}

Row RangeScan::next() {
  while (rows_left_ != 0) {
    if (handed_out_ == chunk_.size()) {
      if (is_last_chunk_) break;
      fetch_chunk();
    } else if (const Row row = row_of(chunk_[handed_out_++])) {
      --rows_left_;
      return row;
    }
  }
  return {};
}

Row RangeScan::row_of(const Candidate& candidate) {
  const Key& key = candidate.key;
  if (std::binary_search(own_keys_.begin(), own_keys_.end(), key.bytes())) {
    return own_entries_.contains(candidate.entry) ? view_.written(key).value_or(Row()) : Row();
  }
  const Row row = view_.stored(index_.table(), key);
  if (!row) return {};
  if (!index_.is_primary()) {
    scratch_.clear();
    index_.encode(row, scratch_);
    if (scratch_.view() != candidate.entry) return {};
  }
  return view_.written(key).value_or(row);
}

void RangeScan::fetch_chunk() {
  const View::Sources sources = view_.sources(index_);
  std::optional<Watermark::Guard> guard;
  if (sources.pin != nullptr) guard.emplace(*sources.pin);

  chunk_.clear();
  chunk_.reserve(chunk_entries_);
  memory_.release();
  handed_out_ = 0;
  gather(sources);
  find_keys(sources.store);

  is_last_chunk_ = chunk_.size() < chunk_entries_;
  if (is_last_chunk_) return;
  (reverse_ ? high_ : low_) = chunk_.back().entry;
  if (!reverse_) low_ += after_all;
  chunk_entries_ = std::min(2 * chunk_entries_, most_chunk_entries);
}

// The first entries of all the sources are among the first of each.
void RangeScan::gather(const View::Sources& sources) {
  KeyRange range{low_, high_, reverse_};
  std::size_t merged = 0;
  const auto take = [&](std::string_view entry) {
    chunk_.push_back({keep(entry)});
    return chunk_.size() - merged < chunk_entries_;
  };
  const auto merge = [&] {
    if (merged != 0 && chunk_.size() != merged) {
      std::sort(chunk_.begin(), chunk_.end(), [&](const Candidate& a, const Candidate& b) {
        return reverse_ ? b.entry < a.entry : a.entry < b.entry;
      });
      const auto same = [](const Candidate& a, const Candidate& b) { return a.entry == b.entry; };
      chunk_.erase(std::unique(chunk_.begin(), chunk_.end(), same), chunk_.end());
      chunk_.resize(std::min(chunk_.size(), chunk_entries_));
    }
    merged = chunk_.size();
    if (merged == chunk_entries_) (reverse_ ? range.low : range.high) = chunk_.back().entry;
  };

  sources.entries.scan(range, sources.ts, take);
  merge();
  if (sources.pin != nullptr) sources.entries.scan_gone(range, sources.ts, take);
  if (sources.recent != nullptr) scan_set(*sources.recent, range, take);
  merge();
  scan_set(own_entries_, range, take);
  merge();
}

void RangeScan::find_keys(Store& store) {
  const Table& table = index_.table();
  std::array<Value, 2 * max_key_columns> parts;
  std::array<Value, max_key_columns> key_parts;
  for (auto& [entry, key] : chunk_) {
    scratch_.clear();
    index_.decode(entry, parts, scratch_.extend(entry.size()));
    std::size_t count = 0;
    for (const std::size_t part : index_.key_parts()) key_parts[count++] = parts[part];
    key = encoder_.from_parts(table, Values(key_parts).first(count));
    if (key.wide)
      key = key.moved_to(memory_.allocate(key.wide_key().total_bytes(), alignof(WideKey)));
    store.index(key).line(key).prefetch_first();
  }
  for (const auto& [_, key] : chunk_) store.index(key).prefetch_newest(key);
}

std::string_view RangeScan::keep(std::string_view bytes) {
  auto* const copy = static_cast<char*>(memory_.allocate(bytes.size(), 1));
  copy_bytes(copy, bytes);
  return {copy, bytes.size()};
}

}  // namespace bohm::engine
