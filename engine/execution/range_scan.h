// Walks a range of an index, a chunk of entries at a time, and looks up their rows.
//
// The entries come from several places, and may include some that this transaction must not see.
// One counts only if the row, as of this transaction, has it. So nothing but the rows decides what
// a scan returns, and every run of it returns the same.
#pragma once

#include <array>
#include <memory_resource>

#include "engine/execution/view.h"

namespace bohm::engine {

class RangeScan final : public Scan {
 public:
  // Throws CallError.
  RangeScan(View& view, const Table& table, const ScanOptions& options);

  // Of the rows whose entries began with `prefix` before this run.
  RangeScan(View& view, const Index& index, std::string_view prefix);

  Row next() override;

 private:
  struct Candidate {
    std::string_view entry;
    Key key;
  };

  void note_own_writes();
  void fetch_chunk();
  void gather(const View::Sources& sources);
  void find_keys(Store& store);
  [[nodiscard]] Row row_of(const Candidate& candidate);
  [[nodiscard]] std::string_view keep(std::string_view bytes);

  View& view_;
  const Index& index_;
  std::string low_;  // What is left of the range.
  std::string high_;
  bool reverse_ = false;
  std::size_t rows_left_ = ScanOptions::no_limit;

  // As of its start: the keys that the run had written, and the entries of those rows.
  std::vector<std::string> own_keys_;
  EntrySet own_entries_;

  std::size_t chunk_entries_;
  std::vector<Candidate> chunk_;
  std::size_t handed_out_ = 0;
  bool is_last_chunk_ = false;
  KeyEncoder encoder_;
  ByteBuffer scratch_;
  std::array<std::uint64_t, 256> first_block_;
  std::pmr::monotonic_buffer_resource memory_{first_block_.data(), sizeof first_block_};
};

}  // namespace bohm::engine
