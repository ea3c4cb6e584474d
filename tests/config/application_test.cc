#include "config/application.h"

#include <fmt/core.h>

#include <algorithm>
#include <limits>

#include "config/limits.h"
#include "config/text_file.h"
#include "config/topology.h"
#include "tests/config/files.h"

namespace bohm::config {
namespace {

using engine::Type;
using engine::Value;

// An application whose column `c`, on line 5, is `column`.
std::string with_column(std::string_view column) {
  return fmt::format("tables:\n  t:\n    columns:\n      id: int64\n      c: {}\n    key: [id]\n",
                     column);
}

bool has_default(std::string_view column, const Value& value) {
  const auto application = read_application(Files().write("f.yaml", with_column(column)));
  return application.catalog.table("t").column("c").default_value() == value;
}

std::vector<std::string> procedure_names(const engine::Application& application) {
  std::vector<std::string> names;
  for (const engine::Module& module : application.file_modules) {
    for (const auto& definition : module(application.catalog)) {
      names.push_back(definition.signature.name);
    }
  }
  return names;
}

std::string lua_procedure(std::string_view name) {
  return fmt::format(
      "procedure '{}' {{\n  params = {{}},\n  keys = function() end,\n  run = function() "
      "end,\n}}\n",
      name);
}

std::string utf16(std::u16string_view text, bool big_endian) {
  std::string bytes;
  for (const char16_t unit : u"\uFEFF" + std::u16string(text)) {
    bytes += static_cast<char>(big_endian ? unit >> 8U : unit);
    bytes += static_cast<char>(big_endian ? unit : unit >> 8U);
  }
  return bytes;
}

TEST_CASE("no application file, or an empty one, gives no tables and no procedures") {
  const Files files;
  for (const auto& file : {std::filesystem::path(), files.write("a.yaml", ""),
                           files.write("b.yaml", "tables:\nprocedures:\n")}) {
    const engine::Application application = read_application(file);
    CHECK(application.catalog.tables().empty());
    CHECK(application.file_modules.empty());
  }
}

TEST_CASE("tables, columns and keys keep the order of the file") {
  const engine::Application application = read_application(Files().write("f.yaml", R"(
tables:
  zebra:
    columns:
      name: string
      herd: {type: int64}
      photo: {type: bytes, optional: true}
      tame: {type: bool, optional: false}
    key: [herd, name]
  ant: {columns: {weight: float64}, key: [weight]}
)"));
  REQUIRE(application.catalog.tables().size() == 2);
  const engine::Table& zebra = *application.catalog.tables()[0];
  CHECK(zebra.name() == "zebra");
  REQUIRE(zebra.columns().size() == 4);
  CHECK(zebra.columns()[0].type() == Type::string);
  CHECK(zebra.columns()[1].type() == Type::int64);
  CHECK(zebra.columns()[2].type() == Type::bytes);
  CHECK(zebra.columns()[2].optional());
  CHECK(zebra.columns()[3].type() == Type::boolean);
  CHECK(!zebra.columns()[3].optional());
  REQUIRE(zebra.key().size() == 2);
  CHECK(zebra.key()[0]->name() == "herd");
  CHECK(zebra.key()[1]->name() == "name");
  CHECK(application.catalog.table("ant").column("weight").type() == Type::float64);
}

TEST_CASE("a default is kept exactly") {
  using Limits = std::numeric_limits<std::int64_t>;
  CHECK(has_default("{type: int64, default: 9007199254740993}", 9007199254740993));
  CHECK(has_default("{type: int64, default: +9223372036854775807}", Limits::max()));
  CHECK(has_default("{type: int64, default: -9223372036854775808}", Limits::min()));
  CHECK(has_default("{type: int64, default: 0}", 0));
  CHECK(has_default("{type: float64, default: 0.1}", 0.1));
  CHECK(has_default("{type: float64, default: -2}", -2.0));
  CHECK(has_default("{type: float64, default: 1e-3}", 0.001));
  CHECK(has_default("{type: bool, default: True}", true));
  CHECK(has_default("{type: bool, default: false}", false));
  CHECK(has_default("{type: string, default: ''}", ""));
  CHECK(has_default("{type: string, default: 1.10}", "1.10"));
  CHECK(has_default("{type: string, default: 'null'}", "null"));
  CHECK(has_default("{type: bytes, default: AP8Q}", Value::bytes({"\x00\xff\x10", 3})));
}

TEST_CASE("a default that its column cannot hold is refused") {
  const std::string column = "f.yaml:5: tables.t.columns.c.default: ";
  const std::string int64 = column +
                            "expected a whole number from -9223372036854775808 to "
                            "9223372036854775807 in plain decimal, found ";
  const std::string float64 = column + "expected a finite number, such as 2.5 or 1e-3, found ";
  check_mistakes(
      read_application,
      {{with_column("{type: int64, default: 9223372036854775808}"),
        int64 + "'9223372036854775808'"},
       {with_column("{type: int64, default: 1e3}"), int64 + "'1e3'"},
       {with_column("{type: float64, default: nan}"), float64 + "'nan'"},
       {with_column("{type: float64, default: 1e999}"), float64 + "'1e999'"},
       {with_column("{type: float64, default: 9007199254740993}"),
        column + "a float64 would round 9007199254740993"},
       {with_column("{type: bool, default: no}"), column + "expected true or false, found 'no'"},
       {with_column("{type: string, default: null}"), column + "expected text, found nothing"},
       {with_column("{type: bytes, default: a}"), column + "expected bytes in base64, found 'a'"},
       {with_column("{type: bytes, default: 'AP*8Q'}"),
        column + "expected bytes in base64, found 'AP*8Q'"}});
}

TEST_CASE("a wrong table is refused with its line and the nearest spelling") {
  const std::string types = "expected bool, int64, float64, string or bytes, found ";
  check_mistakes(
      read_application,
      {{"table: {}", "f.yaml:1: unknown key 'table'; did you mean 'tables'?"},
       {with_column("int"),
        "f.yaml:5: tables.t.columns.c: " + types + "'int'; did you mean 'int64'?"},
       {with_column("any"), "f.yaml:5: tables.t.columns.c: " + types + "'any'"},
       {with_column("{optional: true}"), "f.yaml:5: tables.t.columns.c: 'type' is missing"},
       {with_column("bool\n      c: bool"),
        "f.yaml:6: tables.t.columns: 'c' is already set on line 5"},
       {"tables:\n  t:\n    columns: {id: int64}", "f.yaml:2: tables.t: 'key' is missing"},
       {"tables:\n  t:\n    columns: {name: string}\n    key: [nane]",
        "f.yaml:4: tables.t.key: table 't' has no column 'nane'; did you mean 'name'?"},
       {"tables:\n  my-table: {}",
        "f.yaml:2: tables.'my-table': a name has 1 to 64 letters, digits and underscores, and does "
        "not start with a digit"}});

  const Files files;
  const auto both = files.write("f.yaml", with_column("{type: int64, default: 1, optional: true}"));
  CHECK(files.error(read_application, both).starts_with("f.yaml:5: tables.t.columns.c.default: "));
}

TEST_CASE(
    "a table is a hash table unless it is ordered, and an index is not unique unless it says so") {
  const engine::Application application =
      read_application(Files().write("f.yaml", with_column("bool") + R"(
    indexes:
      later: {columns: [c, id], unique: true}
      earlier: {columns: [c]}
  u: {columns: {id: int64}, key: [id], ordered: true, indexes: }
)"));
  const engine::TableDefinition hashed = application.catalog.table("t").definition();
  CHECK(!hashed.ordered);
  CHECK((hashed.indexes == std::vector<engine::IndexDefinition>{{"later", {"c", "id"}, true},
                                                                {"earlier", {"c"}, false}}));
  CHECK(application.catalog.table("u").definition().ordered);
}

TEST_CASE("a wrong index is refused with its line and the nearest spelling") {
  const std::string table = with_column("bool\n      email: string");
  const std::string indexes = table + "    indexes:\n      ";
  const std::string columns = "f.yaml:9: tables.t.indexes.i.columns: ";
  std::string too_many = indexes;
  for (int at = 0; at < 17; ++at) too_many += fmt::format("i{}: {{columns: [c]}}\n      ", at);
  check_mistakes(
      read_application,
      {{table + "    ordered: yes",
        "f.yaml:8: tables.t.ordered: expected true or false, found 'yes'"},
       {table + "    index: {}",
        "f.yaml:8: tables.t: unknown key 'index'; did you mean 'indexes'?"},
       {table + "    indexes: [c]",
        "f.yaml:8: tables.t.indexes: expected a map of 'key: value', found a list"},
       {indexes + "i: [c]",
        "f.yaml:9: tables.t.indexes.i: expected a map such as {columns: [email]}"},
       {indexes + "i: {unique: true}", "f.yaml:9: tables.t.indexes.i: 'columns' is missing"},
       {indexes + "i: {columns: [c], uniqe: true}",
        "f.yaml:9: tables.t.indexes.i: unknown key 'uniqe'; did you mean 'unique'?"},
       {indexes + "i: {columns: c}",
        columns + "expected a list, found 'c'; put it in square brackets"},
       {indexes + "i: {columns: []}", columns + "index 'i' of 't' needs 1 to 16 columns"},
       {indexes + "i: {columns: [c, c]}", columns + "index 'i' of 't' has 'c' twice"},
       {indexes + "i: {columns: [emial]}",
        columns + "index 'i' of 't' cannot be made: table 't' has no column 'emial'; did you mean "
                  "'email'?"},
       {indexes + "i: {columns: [c]}\n      i: {}",
        "f.yaml:10: tables.t.indexes: 'i' is already set on line 9"},
       {indexes + "'': {columns: [c]}",
        "f.yaml:9: tables.t.indexes.'': a name has 1 to 64 letters, digits and underscores, and "
        "does not start with a digit"},
       {too_many, "f.yaml:8: tables.t.indexes: there are more than 16"}});
}

TEST_CASE("an application has up to 1024 tables, which may share a definition") {
  std::string text = "tables:\n  t0: &t {columns: {id: int64}, key: [id]}\n";
  for (int table = 1; table < 1024; ++table) text += fmt::format("  t{}: *t\n", table);
  CHECK(read_application(Files().write("f.yaml", text)).catalog.tables().size() == 1024);
  check_mistakes(read_application,
                 {{text + "  more: *t\n", "f.yaml:1: tables: there are more than 1024"}});
}

TEST_CASE("procedure files are found from the application's folder, and a wrong one is named") {
  const Files files;
  files.write("one.lua", lua_procedure("one"));
  files.write("more/two.lua", lua_procedure("two"));
  files.write("notes.txt", "");
  CHECK(procedure_names(
            read_application(files.write("f.yaml", "procedures: [one.lua, more/two.lua]"))) ==
        std::vector<std::string>{"one", "two"});
  check_mistakes(
      read_application,
      {{"procedures:\n  - one.lua\n  - more/tow.lua",
        "f.yaml:3: procedures: cannot read more/tow.lua: there is no such file; did you mean "
        "'two.lua'?"},
       {"procedures: [one.lua, one.lua]", "f.yaml:1: procedures: 'one.lua' is listed twice"},
       {"procedures: [notes.txt]", "f.yaml:1: procedures: 'notes.txt' does not end in .lua or .so"},
       {"procedures: [fast.so]",
        "f.yaml:1: procedures: cannot read fast.so: there is no such file"}},
      files);
}

TEST_CASE("a file gives the same text with a byte-order mark, in UTF-16, and with any line ends") {
  const std::string text = "a: é\n\nb: 💶\n";
  const std::u16string_view wide = u"a: é\r\n\r\nb: 💶\r\n";
  for (const std::string& bytes :
       {text, "\xEF\xBB\xBF" + text, std::string("a: é\r\n\r\nb: 💶\r\n"),
        std::string("a: é\r\rb: 💶\r"), utf16(wide, false), utf16(wide, true)}) {
    CHECK(read_text(Files().write("f", bytes)) == text);
  }
}

TEST_CASE("YAML and Lua that were saved on Windows are read alike") {
  const Files files;
  const std::string lua = lua_procedure("pay");
  files.write("pay.lua", utf16(std::u16string(lua.begin(), lua.end()), false));
  const engine::Application application = read_application(
      files.write("f.yaml", utf16(u"procedures: [pay.lua]\r\ntables:\r\n  t:\r\n    key: [c]\r\n"
                                  u"    columns: {c: {type: string, default: Zoë}}\r\n",
                                  false)));
  CHECK(application.catalog.table("t").column("c").default_value().as_string() == "Zoë");
  CHECK(procedure_names(application) == std::vector<std::string>{"pay"});
}

TEST_CASE("any other encoding is refused with its line") {
  const Files files;
  files.write("old.lua", "\r\n\r\n-- Zo\xEB\r\n");
  const std::string advice = " is not UTF-8; save the file as UTF-8";
  check_mistakes(read_application,
                 {{"tables:\n# Zo\xEB\n", "f.yaml:2: '# Zo?'" + advice},
                  {"procedures: [old.lua]", "old.lua:3: '-- Zo?'" + advice},
                  {utf16(u"\n#\xD800", false), "f.yaml:2: '#?'" + advice},
                  {utf16(u"\n#", true) + "x", "f.yaml:2: '#?'" + advice},
                  {utf16(u"tables:", false).substr(2),
                   "f.yaml:1: there is a zero byte, so this is not text, or is UTF-16 with no "
                   "byte-order mark; save the file as UTF-8"}},
                 files);
}

TEST_CASE("the sample topologies run the example bank") {
  std::vector<std::string> samples{"bank.yaml"};
  const std::vector<unsigned> cores = usable_cores();
  if (cores.size() >= 2 && cores[1] == 1) samples.emplace_back("two-cores.yaml");
  for (const std::string& sample : samples) {
    const Topology topology = read_topology(BOHM_SOURCE_DIR "/config/" + sample);
    CHECK(std::ranges::count(procedure_names(read_application(topology.application)), "transfer") ==
          1);
  }
}

TEST_CASE("a Lua file's extension may be in capitals") {
  const Files files;
  files.write("BANK.LUA", lua_procedure("one"));
  const auto application = read_application(files.write("f.yaml", "procedures: [BANK.LUA]"));
  CHECK(procedure_names(application) == std::vector<std::string>{"one"});
}

TEST_CASE("a no-break space in a value or a comment is text") {
  const Files files;
  files.write("a\u00A0b.lua", lua_procedure("one"));
  const auto file = files.write("f.yaml", "# Note:\u00A0so\nprocedures: [a\u00A0b.lua]");
  CHECK(procedure_names(read_application(file)) == std::vector<std::string>{"one"});
}

TEST_CASE("an application that is gathered and sent is the one on disk") {
  const Files files;
  files.write("one.lua", "\xEF\xBB\xBF" + lua_procedure("one"));
  const auto file = files.write("app/f.yaml", with_column("bool") + "procedures: [../one.lua]");
  const engine::Application sent = parse_application(gather_application(file), "");
  CHECK(sent.catalog.table("t").column("c").type() == Type::boolean);
  CHECK(procedure_names(sent) == std::vector<std::string>{"one"});
  CHECK(sent.modules.empty());
  CHECK((sent.files == std::vector<engine::ProcedureFile>{{"../one.lua", lua_procedure("one")}}));
  CHECK((sent.files == read_application(file).files));
}

TEST_CASE("gathering checks the Lua files, and leaves plugins to the server") {
  const Files files;
  CHECK(gather_application(files.write("f.yaml", "procedures: [absent.so]")).size() == 1);
  files.write("bad.lua", "\nprocedure {");
  CHECK(files.error(gather_application, files.write("f.yaml", "procedures: [bad.lua]"))
            .starts_with("bad.lua:2:"));
}

TEST_CASE("a sent application gets no Lua from the server's disk, and has the limits of a file") {
  const Files files;
  files.write("one.lua", lua_procedure("one"));
  const auto why = [&](const std::vector<SentFile>& sent) {
    return files.error([&](const auto& own) { return parse_application(sent, own); },
                       files.write("own.yaml", "procedures: [one.lua]"));
  };
  const SentFile app{"f.yaml", "procedures: [one.lua]"};
  const std::string most(max_file_bytes, ' ');
  CHECK(why({app, {"one.lua", most}}) == "no error");
  CHECK(why({}) == "no application file was sent");
  CHECK(why({app}) == "f.yaml:1: procedures: 'one.lua' was not sent");
  CHECK(why({app, {"one.lua", ""}, {"one.lua", ""}}) == "f.yaml: 'one.lua' was sent twice");
  CHECK(why({{"f.yaml", ""}, {"p.so", ""}}) ==
        "f.yaml: 'p.so' was sent, but is no Lua file in 'procedures'");
  CHECK(why({app, {"one.lua", most + " "}}) == "one.lua: the file is over the limit of 1 MiB");
  CHECK(why({{"f.yaml", most + " "}}) == "f.yaml: the file is over the limit of 1 MiB");
  CHECK(why(std::vector(258, app)) == "f.yaml: more than 256 files were sent with it");
  CHECK(why({app, {"one.lua", "\xFF"}}).starts_with("one.lua:1: '?' is not UTF-8"));
  CHECK(why({{"\x1b[2J", "x"}}).find('\x1b') == std::string::npos);
}

}  // namespace
}  // namespace bohm::config
