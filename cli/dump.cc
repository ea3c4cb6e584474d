// `bohm dump`: one snapshot of a table, as JSON Lines or CSV.
#include <unistd.h>

#include <utility>

#include "cli/commands.h"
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

// A spreadsheet runs such a cell, quoted or not, and some trim it first.
bool looks_like_formula(std::string_view text) {
  const std::size_t first = text.find_first_not_of(" \t\r\n");
  return text.starts_with('\t') || text.starts_with('\r') ||
         (first != std::string_view::npos && first == text.find_first_of("=+-@"));
}

class CsvWriter {
 public:
  explicit CsvWriter(bool raw) : raw_(raw), to_terminal_(::isatty(STDOUT_FILENO) != 0) {}

  void append_rows(std::string& out, const client::Rows& piece) {
    if (!std::exchange(has_header_, true)) {
      append_row(out, client::List(piece.columns.begin(), piece.columns.end()));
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
    if (!raw_ && looks_like_formula(text)) text.insert(0, 1, '\'');
    if (!raw_ || to_terminal_) text = escape_controls(text, to_terminal_ ? "\t\n" : "\t\n\r");

    // Quotes tell an empty string from null. Some spreadsheets split at semicolons and tabs too.
    if (!text.empty() && text.find_first_of(",\"\n\r;\t") == std::string::npos) {
      out += text;
      return;
    }
    out += '"';
    for (const char c : text) out.append(c == '"' ? 2 : 1, c);
    out += '"';
  }

  bool raw_;
  bool to_terminal_;
  bool has_header_ = false;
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
