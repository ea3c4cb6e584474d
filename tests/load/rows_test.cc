// The readers of CSV and JSON Lines, on bytes in memory.
#include "cli/load/rows.h"

#include <doctest/doctest.h>

#include <random>

#include "cli/load/escapes.h"

namespace bohm::cli::load {
namespace {

using engine::Type;
using namespace std::string_literals;

const engine::Table& items() {
  static const engine::Table table(engine::TableId{1}, {"items",
                                                        {{"id", Type::int64},
                                                         {"full_name", Type::string, true},
                                                         {"price", Type::float64, false, 0.0},
                                                         {"sold", Type::boolean, true},
                                                         {"tag", Type::bytes, true}},
                                                        {"id"}});
  return table;
}

// Has each row's values but for nulls, or its fault.
struct Transcript final : RowSink {
  void take(std::uint64_t /*line*/, engine::Values row) override {
    std::vector<engine::Value> given(row.begin(), row.end());
    std::erase(given, engine::Value());
    text += to_string(engine::Values(given));
    ++rows;
  }
  void refuse(const std::string& fault) override { text += fault; }

  std::string text;
  std::uint64_t rows = 0;
};

// The second pass gets a byte at a time, so that pieces end inside every mark and character.
std::string read(std::string_view bytes, const Options& options = {}) {
  try {
    const Checked checked = check_rows([&] { return bytes_in_memory(bytes); }, items(), options);
    Transcript transcript;
    std::size_t at = 0;
    read_rows([&] { return bytes.substr(std::min(at++, bytes.size()), 1); }, items(),
              checked.options, transcript);
    CHECK(transcript.rows == checked.good_rows);
    return transcript.text;
  } catch (const Unreadable& error) {
    return "unreadable: "s + error.what();
  }
}

struct Sample {
  std::string bytes;
  std::string expected;
  Options options;
};

std::string widened(std::string_view latin1, std::size_t before, std::size_t after) {
  std::string bytes;
  for (const char c : latin1) bytes.append(before, '\0').append(1, c).append(after, '\0');
  return bytes;
}

TEST_CASE("a file gives the same rows however it was saved") {
  const std::string latin1 = "id,full_name,price\n1,Zo\xEB,1234.5\n2,b,2\n";
  for (const Sample& sample : std::vector<Sample>{
           {"id,full_name,price\n1,Zoë,1234.5\n2,b,2"},
           {"\uFEFFid,full_name,price\r\n1,Zoë,1234.5\r\n\r\n,,\r\n\"\",\"\",\"\"\r\n2,b,2\r\n"},
           {"id|full_name|price\r1|Zoë|1 234.5\r2|b|+2\r"},
           {"sep=;\nid;full_name;price\n1;Zoë;1.234,5\n2;b;2,000\n"},
           {"Items; all \"new\n\n Price \tID\tFull Name\n1234,5\t1\tZoë\n2\t 2 \tb\n"},
           {"id,full_name,price,\n1,Zoë,\"1,234.50\",\n2.00,b,2e0\n"},
           {"id,full_name,price\n1,Zoë,1'234.5,\n2,b,2,\n"},
           {"id, full_name, price\n1, Zoë, 1234.5\n2, \"b\", 2\n"},
           {"id,x,full_name,,price\n1,a,Zoë,b,1234.5\n2,,b,,2\n", "", {.ignore_extra = true}},
           {"id,\"Full\r\nName\",price\n1,Zoë,1234.5\n2,b,2\n"},
           {"\"Full\nName\";id;\"x\n\ny\";price\nZoë;1;;1234.5\nb;2;;2\n",
            "",
            {.ignore_extra = true}},
           {"ID,March report,\n,,\nid,full_name,price\n1,Zoë,1234.5\n2,b,2\n"},
           {latin1, "", {.encoding = "windows-1252"}},
           {"\xFF\xFE" + widened(latin1, 0, 1), "", {.encoding = "windows-1252"}},
           {"\xFE\xFF" + widened(latin1, 1, 0)},
           {"\xFF\xFE\0\0"s + widened(latin1, 0, 3)},
           {widened(latin1, 0, 1), "", {.encoding = "UTF-16LE"}},
           {"\n{\"id\":1,\"Full Name\":\"Zoë\",\"price\":1234.5}\r\n \r\n"
            R"({"price":2,"id":2,"full_name":"b","sold":null})"},
       }) {
    CAPTURE(sample.bytes);
    CHECK(read(sample.bytes, sample.options) == "(1, 'Zoë', 1234.5)(2, 'b', 2.0)");
  }
}

TEST_CASE("cells are read as their columns' types") {
  for (const Sample& sample : std::vector<Sample>{
           {"id,sold\n1,TRUE\n2,No\n3,\n", "(1, true)(2, false)(3)"},
           {"id,full_name\n1,\n2,\"\"\n3, a \n4,5\" b\n", "(1)(2, '')(3, ' a ')(4, '5\" b')"},
           {"id,full_name\n1,'=a\n2,'b\n", "(1, '=a')(2, ''b')"},
           {"id,full_name\n1,'=a\n2,=b\n", "(1, ''=a')(2, '=b')", {.raw = true}},
           {"\"id\",\"full_name\"\n\"1\",\"\"\n", "(1)"},
           {"\"id\",\"full_name\"\n\"1\",\"\"\n", "(1, '')", {.raw = true}},
           {"\"id\",\"full_name\"\n\"1\",\"\"\n\"2\",\n", "(1, '')(2)"},
           {"id,full_name\n1,'\uFF1Da\n", "(1, '\uFF1Da')"},
           {"id,tag\n1,YQ==\n", "(1, bytes 'a')"},
           {"id;price\n1.234;0,5\n", "(1234, 0.5)"},
           {"id;price\n1,234;0.5\n12,34,567;0.125\n", "(1234, 0.5)(1234567, 0.125)"},
           {"id;price\n1.000;0.5\n", "(1, 0.5)"},
           {"id;price\n1;1,234\n", "(1, 1.234)", {.decimal = ','}},
           {"id;price\n1;1,234\n", "(1, 1234.0)", {.decimal = '.'}},
           {"id,price\n-9223372036854775808,1.234\n", "(-9223372036854775808, 1.234)"},
           {"", ""},
       }) {
    CAPTURE(sample.bytes);
    CHECK(read(sample.bytes, sample.options) == sample.expected);
  }
}

TEST_CASE("a bad row has its line and column, and an ambiguous file names its flag") {
  for (const Sample& sample : std::vector<Sample>{
           {"id,full_name\n1,\"a\r\nb\"\nx,c\n", "line 4, column 1 'id': it takes int64, not 'x'"},
           {"id\n1.23E+15\n", "a spreadsheet drops digits"},
           {"id\n9223372036854775808\n", "out of its range"},
           {"id\n1.5\n", "not a whole number"},
           {"id;price\n1;1,23,4\n", "takes float64"},
           {"id,price\n1,nan\n", "takes float64"},
           {"id,price\n1,1e999\n", "out of its range"},
           {"id,sold\n1,2\n", "write true or false"},
           {"id,tag\n1,*\n", "not base64"},
           {"id,price\n,1\n", "line 2, column 'id': it needs a value"},
           {"id,price\n1\n", "line 2, column 2 'price': the header has 2 fields"},
           {"id,price,full_name\n1,2,\n2,1,234,\n", "line 3, column 4: the header has 3 fields"},
           {"id,price,full_name\n2,1,234,\n1,2,\n", "line 2, column 4: the header has 3 fields"},
           {"id,price\n1,2\n\uFEFFid,price\n", "line 3: it repeats the header"},
           {"ID\n\nid;price\n", "line 3: it reads as the header, but so does line 1"},
           {"id,\n1,a\n", "has no heading"},
           {"id,full_name\n1,\"a\"b\n2,c\n", "is written \"\"(2, 'c')"},
           {"id,full_name\n1,Zo\xEB\n", "--encoding"},
           {"id,full_name\n1,\x81\n", "--encoding", {.encoding = "windows-1252"}},
           {widened("id\n1\n", 0, 1), "--encoding UTF-16LE"},
           {"id;price\n1;1,234\n", "unreadable: '1,234' on line 2 is ambiguous"},
           {"id;price\n1;1.234\n", "--decimal"},
           {"id,price\n\"1,234\",1\n", "--decimal"},
           {"id;price\n1;0,5\n2;0.5\n", "but '0,5' on line 2 needs a decimal comma"},
           {"id,full_name\n1,'=a\n2,=b\n", "--raw"},
           {"id,full_name\n1,\"a\n2,b\n", "unreadable: line 2, column 2: its quote is not closed"},
           {"id,full_name\n1,\"a\n2,\"b\"\n", "unreadable: line 2, column 2: a quote runs on"},
           {"id,ID\n", "names 'id' twice"},
           {"id,prize\n", "did you mean 'price'? (--ignore-extra"},
           {"price\n1\n", "the header lacks 'id'"},
           {"1,2\n", "is no header"},
           {"PK\x03\x04", "workbook"},
           {"[{\"id\":1}]", "jq -c"},
           {"{\"id\":1.0}", "line 1, column 'id': an int64 is written with no point"},
           {"{\"id\":\"1\"}", "takes int64, not '1', which has quotes"},
           {"{\"id\":1,\"id\":2}", "given twice"},
           {"{\"id\":1,\"price\":null}", "cannot be null"},
           {"{\"id\":1,\"x\":2}", "--ignore-extra"},
           {"{\"id\":1}\n[1]\n{\"id\"", "(1)line 2: a row is"},
       }) {
    const std::string said = read(sample.bytes, sample.options);
    CHECK_MESSAGE(said.find(sample.expected) != std::string::npos, sample.bytes, " gave ", said);
  }
}

TEST_CASE("an unclosed quote ends the reading of an endless file") {
  const std::string piece = std::string(60000, 'a') + '\n';
  std::size_t pieces = 0;
  const auto endless = [&] { return pieces++ == 0 ? std::string_view("id\n\"") : piece; };
  Transcript transcript;
  CHECK_THROWS_WITH_AS(read_rows(endless, items(), {}, transcript),
                       "line 2, column 1: its quote is not closed within 8 MiB", Unreadable);
}

TEST_CASE("an escaped cell is no formula, and is undone exactly") {
  const std::vector<std::string> parts{"'",    "=",     " ",    "\t",     "\r",    "\n", "\\", "u",
                                       "001b", "u005c", "\x1b", "\u202E", "u202e", "a",  "\0"s};
  std::mt19937 random(1);
  for (int round = 0; round < 5000; ++round) {
    std::string text;
    for (auto left = random() % 7; left > 0; --left) text += parts[random() % parts.size()];
    const std::string cell = escape_cell(text, round % 2 == 0 ? "\t\n\r" : "\t\n");
    CAPTURE(cell);
    REQUIRE(!looks_like_formula(cell));
    REQUIRE((may_be_escaped(cell) ? unescape_cell(cell) : cell) == text);
  }
}

}  // namespace
}  // namespace bohm::cli::load
