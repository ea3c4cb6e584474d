#include "cli/load/rows.h"

#include <fmt/core.h>

#include "cli/load/formats.h"
#include "cli/load/numbers.h"

namespace bohm::cli::load {
namespace {

class Tally final : public RowSink {
 public:
  void take(std::uint64_t /*line*/, engine::Values /*row*/) override { ++checked.good_rows; }

  void refuse(const std::string& fault) override {
    if (++checked.bad_rows <= max_listed_faults) checked.faults.push_back(fault);
  }

  Checked checked;
};

void refuse_other_formats(const Line& first, std::string_view text) {
  const auto refuse = [&](const char* why) { throw Unreadable(first.number, why); };
  if (text.starts_with("PK\x03\x04") || text.starts_with("\xD0\xCF\x11\xE0")) {
    refuse("this is a workbook or an archive; save its rows as CSV");
  }
  if (text.starts_with("\x1F\x8B")) {
    refuse("this is compressed; use `zcat FILE | bohm load TABLE -`");
  }
  if (text.find('\0') != std::string_view::npos) {
    refuse(
        "there is a zero byte, so this is not text, or is UTF-16 with no byte-order mark; if so, "
        "give --encoding UTF-16LE or UTF-16BE");
  }
  if (text == "[" || text == "{" ||
      (text.starts_with('[') && trim(text.substr(1)).starts_with('{'))) {
    refuse("this is JSON, but not one row on each line; `jq -c '.[]'` makes that of a list");
  }
}

}  // namespace

Findings read_rows(ByteSource source, const engine::Table& table, const Options& options,
                   RowSink& sink) {
  LineReader lines(std::move(source), options.encoding);
  std::optional<Line> first = lines.next();
  while (first && !first->too_long && trim(first->text).empty()) first = lines.next();
  if (!first) return {{"the file is empty"}, options};

  const std::string_view text = trim(first->text);
  refuse_other_formats(*first, text);
  const bool is_json = options.format == Format::by_content ? text.starts_with('{')
                                                            : options.format == Format::jsonl;
  RowBuilder rows(table, sink);
  Findings found = (is_json ? read_json_lines : read_csv)(lines, *first, options, rows);
  if (!lines.marked_encoding().empty()) {
    found.notes.push_back(fmt::format("{}, by its byte-order mark", lines.marked_encoding()));
  }
  return found;
}

Checked check_rows(const std::function<ByteSource()>& open, const engine::Table& table,
                   const Options& options) {
  Tally tally;
  Findings found = read_rows(open(), table, options, tally);
  if (found.must_read_again) {
    tally.checked = {};
    read_rows(open(), table, found.options, tally);
  }
  tally.checked.options = std::move(found.options);
  tally.checked.notes = std::move(found.notes);
  return tally.checked;
}

}  // namespace bohm::cli::load
