// `bohm dump`: one snapshot of a table, as JSON Lines or CSV.
#include <unistd.h>

#include "cli/commands.h"
#include "cli/load/escapes.h"
#include "cli/load/numbers.h"
#include "cli/output.h"

namespace bohm::cli {
namespace {

using client::Value;

void append_json_rows(std::string& out, const client::Rows& piece) {
  std::vector<std::string> labels;
  for (const std::string& column : piece.columns) {
    std::string& label = labels.emplace_back(labels.empty() ? "" : ",");
    append_json_string(label, column);
    label += ':';
  }
  for (const client::List& row : piece.rows) {
    out += '{';
    for (std::size_t at = 0; at < row.size(); ++at) append_json(out += labels[at], row[at]);
    out += "}\n";
  }
}

// Quotes tell an empty string from null, and keep what a reader might trim or take for a byte-order
// mark. Some spreadsheets split at semicolons and tabs too.
bool needs_quotes(std::string_view text) {
  return text.empty() || text.find_first_of(",\"\n\r;\t") != std::string_view::npos ||
         load::trim(text).size() != text.size() || text.starts_with("\uFEFF");
}

class CsvWriter {
 public:
  explicit CsvWriter(bool raw) : raw_(raw), to_terminal_(::isatty(STDOUT_FILENO) != 0) {}

  void append_rows(std::string& out, const client::Rows& piece) {
    if (first_heading_.empty()) {
      append_row(out, client::List(piece.columns.begin(), piece.columns.end()));
      first_heading_ = piece.columns.at(0);
    }
    for (const client::List& row : piece.rows) append_row(out, row);
  }

 private:
  void append_row(std::string& out, const client::List& row) const {
    for (const Value& value : row) {
      if (&value != row.data()) out += ',';
      if (value.kind() == Value::Kind::string) {
        append_text(out, value.as_string());
      } else if (value.kind() == Value::Kind::bytes) {
        append_text(out, to_base64(value.as_bytes()));
      } else if (!value.is_null()) {
        append_json(out, value);
      }
    }
    out += '\n';
  }

  void append_text(std::string& out, std::string text) const {
    const std::string_view kept = to_terminal_ ? "\t\n" : "\t\n\r";
    if (!raw_) {
      text = load::escape_cell(text, kept);
    } else if (to_terminal_) {
      text = escape_controls(text, kept);
    }

    // With quotes, no row reads as the header over again.
    if (!needs_quotes(text) && text != first_heading_) {
      out += text;
      return;
    }
    out += '"';
    for (const char c : text) out.append(c == '"' ? 2 : 1, c);
    out += '"';
  }

  bool raw_;
  bool to_terminal_;
  std::string first_heading_;  // Empty until the header is written.
};

}  // namespace

int dump(const Destination& to, std::string_view table, DumpFormat format,
         const client::DumpOptions& options) {
  CsvWriter csv(format == DumpFormat::raw_csv);
  std::string text;
  const auto take = [&](const client::Rows& piece) {
    text.clear();
    if (format == DumpFormat::jsonl) {
      append_json_rows(text, piece);
    } else {
      csv.append_rows(text, piece);
    }
    print(text);
  };
  to.connect().dump(table, take, options);
  return all_done;
}

}  // namespace bohm::cli
