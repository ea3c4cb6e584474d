// What people write: JSON, rows to load, YAML, lines of the shell, and addresses.
#include "engine/base/text.h"

#include <algorithm>
#include <cstdlib>
#include <fstream>

#include "cli/load/escapes.h"
#include "cli/load/rows.h"
#include "cli/shell/line.h"
#include "config/application.h"
#include "config/topology.h"
#include "engine/procedure/procedure_set.h"
#include "json/reader.h"
#include "json/writer.h"
#include "tests/fuzz/targets.h"

namespace bohm::fuzz {
namespace {

const engine::Table& loaded_table() {
  using engine::Type;
  static const engine::Table table({}, {"t",
                                        {{"id", Type::int64},
                                         {"name", Type::string, true},
                                         {"unit_price", Type::float64, true},
                                         {"sold", Type::boolean, false, false},
                                         {"code", Type::bytes, true}},
                                        {"id"}});
  return table;
}

cli::load::Options load_options(std::string_view line) {
  cli::load::Options options{.raw = asks_for(line, "raw"), .ignore_extra = asks_for(line, "extra")};
  if (asks_for(line, "csv")) options.format = cli::load::Format::csv;
  if (asks_for(line, "json")) options.format = cli::load::Format::jsonl;
  if (asks_for(line, "1252")) options.encoding = "CP1252";
  if (asks_for(line, "16")) options.encoding = "UTF-16LE";
  if (asks_for(line, "932")) options.encoding = "CP932";
  if (asks_for(line, ".")) options.decimal = '.';
  if (asks_for(line, ",")) options.decimal = ',';
  return options;
}

// All that a reading of a file gives.
struct Transcript final : cli::load::RowSink {
  Transcript(cli::ByteSource source, const cli::load::Options& options) {
    cli::load::read_rows(std::move(source), loaded_table(), options, *this);
  }

  void take(std::uint64_t line, engine::Values row) override {
    engine::ByteBuffer encoded;  // Which throws if the row does not fit its table.
    loaded_table().encode_key_of(row, encoded);
    loaded_table().encode_rest_of(row, encoded);
    taken.emplace_back(line, encoded.view());
  }

  void refuse(const std::string& fault) override {
    BOHM_CHECK(is_one_plain_line(fault));
    faults.push_back(fault);
  }

  std::vector<std::pair<std::uint64_t, std::string>> taken;
  std::vector<std::string> faults;
};

cli::ByteSource in_pieces(std::string_view bytes, std::size_t piece_bytes) {
  return [bytes, piece_bytes]() mutable {
    const std::string_view piece = bytes.substr(0, piece_bytes);
    bytes.remove_prefix(piece.size());
    return piece;
  };
}

// Where a topology lies, beside a file that it may name.
class Folder {
 public:
  Folder() {
    BOHM_CHECK(mkdtemp(path_.data()) != nullptr);
    put("secret", std::string(32, 's'));
  }
  Folder(const Folder&) = delete;
  Folder& operator=(const Folder&) = delete;
  ~Folder() { std::filesystem::remove_all(path_); }

  std::string put(const char* name, std::string_view bytes) {
    std::string file = path_ + "/" + name;
    std::filesystem::remove(file);  // To write over a file would wait for the disk.
    std::ofstream(file) << bytes;
    return file;
  }

 private:
  std::string path_ = std::filesystem::temp_directory_path() / "bohm-fuzz-XXXXXX";
};

std::string in_quotes(std::string_view word) {
  std::string text = "\"";
  for (const char c : word) text.append(c == '"' || c == '\\' ? 1 : 0, '\\').push_back(c);
  return text + "\" ";
}

}  // namespace

bool is_one_plain_line(std::string_view text) {
  return engine::is_utf8(text) &&
         std::ranges::none_of(text, [](unsigned char c) { return c < ' ' || c == 0x7F; });
}

// A value is written on one line, which reads as the same value.
bool json_text(std::string_view input) {
  static json::Reader reader;
  client::Value value;
  try {
    value = reader.value(input);
  } catch (const json::Error& error) {
    BOHM_CHECK(is_one_plain_line(error.what()));
    return false;
  }
  std::string written;
  json::append_json(written, value);
  BOHM_CHECK(is_one_plain_line(written));
  BOHM_CHECK(reader.value(written) == value);

  try {
    reader.calls(input, [](json::Call&&) {});
  } catch (const json::Error& error) {
    BOHM_CHECK(is_one_plain_line(error.what()));
  }
  return true;
}

// A line of options, then a file. What is loaded is what was checked, however the bytes arrive.
bool rows(std::string_view input) {
  namespace load = cli::load;
  const load::Options options = load_options(take_line(input));
  if (engine::is_utf8(input)) {
    const std::string cell = load::escape_cell(input, "\t\n\r");
    BOHM_CHECK(!load::looks_like_formula(cell));
    BOHM_CHECK((load::may_be_escaped(cell) ? load::unescape_cell(cell) : cell) == input);
  }

  const auto open = [&] { return cli::bytes_in_memory(input); };
  load::Checked checked;
  try {
    checked = load::check_rows(open, loaded_table(), options);
  } catch (const load::Unreadable& error) {
    BOHM_CHECK(is_one_plain_line(error.what()));
    return false;
  }
  const Transcript whole(open(), checked.options);
  BOHM_CHECK(whole.taken.size() == checked.good_rows && whole.faults.size() == checked.bad_rows);
  const Transcript pieces(in_pieces(input, 1 + input.size() % 7), checked.options);
  BOHM_CHECK(pieces.taken == whole.taken && pieces.faults == whole.faults);
  return checked.good_rows != 0;
}

bool topology(std::string_view input) {
  // With no slash, and no escape that could stand for one, it names no file outside the folder.
  if (input.find_first_of("/\\") != std::string_view::npos) return false;
  static Folder folder;
  try {
    (void)config::read_topology(folder.put("topology.yaml", input));
    return true;
  } catch (const config::FileError& error) {
    BOHM_CHECK(is_one_plain_line(error.what()));
    return false;
  }
}

// As `bohm apply` sends it: YAML, and then perhaps the file that starts with "-- p.lua".
bool application(std::string_view input) {
  const std::size_t lua = input.find("-- p.lua");
  std::vector<config::SentFile> files{{"a.yaml", std::string(input.substr(0, lua))}};
  if (lua != std::string_view::npos) files.push_back({"p.lua", std::string(input.substr(lua))});
  try {
    const engine::ProcedureSet compiled(config::parse_application(files, {}));
    return true;
  } catch (const config::FileError& error) {
    BOHM_CHECK(is_one_plain_line(error.what()));
  } catch (const engine::DefinitionError&) {
  }
  return false;
}

// Its words, put in quotes, are the same words.
bool shell_line(std::string_view input) {
  std::optional<cli::Statement> statement;
  try {
    statement = cli::parse_statement(input);
  } catch (const cli::BadLine& error) {
    BOHM_CHECK(is_one_plain_line(error.what()));
  }
  if (!statement) return false;
  std::string line = in_quotes(statement->name);
  for (const std::string& word : statement->words) line += in_quotes(word);
  const cli::Statement again = cli::parse_statement(line).value();
  BOHM_CHECK(again.name == statement->name && again.words == statement->words);
  return true;
}

// It is written in a form that reads as the same address.
bool address(std::string_view input) {
  schema::Address parsed;
  try {
    parsed = schema::Address::parse(input);
  } catch (const std::invalid_argument&) {
    return false;
  }
  const schema::Address again = schema::Address::parse(parsed.to_string());
  BOHM_CHECK(again.host == parsed.host && again.port == parsed.port);
  BOHM_CHECK(!(parsed.is_loopback() && parsed.is_wildcard()));
  return true;
}

}  // namespace bohm::fuzz
