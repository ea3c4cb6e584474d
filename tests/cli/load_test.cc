// `bohm load` against a server, and the form of `put` that it uses.
#include <doctest/doctest.h>

#include <csignal>
#include <vector>

#include "tests/cli/shell.h"

namespace bohm::test {
namespace {

struct Loading : Served {
  explicit Loading(const std::string& settings = "") : Served("tests/load", settings) {}

  [[nodiscard]] std::string rows_in(const std::string& table) const {
    return output("bohm dump " + table + " | wc -l");
  }

  // Starts a load whose row on line 1502 is bad, and which cannot get far past that while nobody
  // reads its long list of faults. Its first line of output is its pid.
  [[nodiscard]] Process start_held_load() const {
    output("(echo id; seq 1500; yes x | head -20000 || true; seq 1501 3000) > rows");
    return start("echo $$; exec bohm load accounts rows --skip-bad --reconnect 0 2>&1");
  }
};

TEST_CASE_FIXTURE(Loading, "dump and then load gives the same rows") {
  const std::vector<std::string> texts{"",
                                       " ",
                                       " a ",
                                       "=1",
                                       "+1",
                                       "-1",
                                       "@a",
                                       R"(\t)",
                                       R"(\r)",
                                       "'",
                                       "'a",
                                       "'=1",
                                       "''-1",
                                       "a,b;c|d",
                                       R"(\"a\")",
                                       R"(a\r\nb\n\n)",
                                       "null",
                                       "é😀",
                                       "1,234",
                                       "sep=;",
                                       "{a",
                                       R"(\u001b)",
                                       R"(\\u001b)",
                                       R"(\u0000)",
                                       "word",
                                       R"(\u00a0)",
                                       R"(\ufeffa\n\ufeff)",
                                       R"(\ufeff)"};
  const std::vector<std::string> others{
      R"("count":-9223372036854775808,"level":-0.0,"tag":"")",
      R"("count":9223372036854775807,"level":5e-324,"tag":"+/8A")",
      R"("level":-1.7976931348623157e308,"tag":"AA==")", R"("level":1.234)",
      R"("level":1.2345678901234567e20)"};
  std::string things = "{\"name\":\"none\"}\n";
  std::string words;
  std::string keys = "[\"none\"";
  for (std::size_t at = 0; at < texts.size(); ++at) {
    const std::string text = '"' + texts[at] + '"';
    things.append("{\"name\":" + text).append(",\"text\":" + text);
    things.append("," + others[at % others.size()] + "}\n");
    words += "{\"word\":" + text + "}\n";
    keys += ',' + text;
  }
  save("things", things);
  save("words", words);
  save("keys", keys + "]");

  for (const std::string table : {"things", "words"}) {
    const std::string in_table = "t=" + table + "; ";
    output(in_table + "bohm load $t $t 2> notes; bohm dump $t | sort > before");
    CHECK(std::stoul(rows_in(table)) == texts.size() + (table == "things" ? 1 : 0));
    for (const std::string flags : {"", "--format csv", "--format csv --raw"}) {
      CAPTURE(flags);
      output(in_table + "bohm dump $t " += flags + " > saved; bohm call forget $t \"$(< keys)\"");
      CHECK(rows_in(table) == "0");
      output(in_table + "cat saved | bohm load $t - 2> notes " += flags);
      CHECK(output(in_table + "bohm dump $t | sort | diff - before || true").empty());
    }
  }
}

TEST_CASE_FIXTURE(Loading, "a bad row loads nothing unless it is skipped, and the last row stays") {
  output("(echo id,owner; seq -f %g,a 2500; echo x,b; echo 1,c; echo 1,d) > rows");
  expect_error("bohm load accounts rows", 1, "line 2502, column 1 'id'");
  CHECK(rows_in("accounts") == "0");

  const Result result = run("bohm load accounts rows --skip-bad");
  CHECK(result.code == 1);
  CHECK(result.out == "loaded 2502 rows into 'accounts', and skipped 1\n");
  CHECK_CONTAINS(result.err, "line 2502");
  CHECK(result_of("get accounts 1") == R"({"id":1,"owner":"d"})");
  CHECK_CONTAINS(run("script -qec 'bohm load accounts rows' /dev/null").out, "checking [");

  expect_error("printf 'word\\na\\n%05000d' 1 | bohm load words -", 1, "line 3: column 'word'");
  expect_error("printf 'id,email\\n1,a\\n2,%05000d' 1 | bohm load people -", 1,
               "line 3: index 'by_email'");
  CHECK(rows_in("people") == "0");
  expect_error("bohm load acounts rows", 2, "did you mean 'accounts'?");
  expect_error("bohm load accounts absent", 2, "No such file");
  expect_error("bohm load accounts rows --encoding ansi", 2, "there is no encoding 'ansi'");
  expect_error("bohm load accounts rows --decimal x", 2, "point or comma");
  expect_error("TMPDIR=absent bohm load accounts - < rows", 2, "TMPDIR");
}

TEST_CASE_FIXTURE(Loading, "a row that a unique index rejects is reported with its line") {
  output("(echo id,email; seq 2500 | sed 's/.*/&,&/; 1700s/,.*/,5/') > rows");
  const Result stopped = run("bohm load people rows");
  CHECK(stopped.code == 1);
  CHECK_CONTAINS(stopped.err, "line 1701: ");
  CHECK_CONTAINS(stopped.err, "loaded 1699 rows into 'people', up to the row on line 1700;");
  CHECK(rows_in("people") == "1699");
  CHECK(run("bohm load people rows --skip-bad").out ==
        "loaded 2499 rows into 'people', and skipped 1\n");
}

TEST_CASE_FIXTURE(Loading, "a load that is cut short says how far it got") {
  Process load = start_held_load();
  const pid_t pid = std::stoi(load.read_line());
  while (load.read_line().find("detected") != std::string::npos) continue;
  const std::string first_call = "loaded 1000 rows into 'accounts', up to the row on line 1001;";

  SUBCASE("by a signal") {
    ::kill(pid, SIGINT);
    const Result result = load.finish();
    CHECK(result.code == 1);
    CHECK_CONTAINS(result.out, first_call);
    CHECK(rows_in("accounts") == "1000");
    CHECK_CONTAINS(run("bohm load accounts rows --skip-bad 2> faults").out, "loaded 3000 rows");
  }
  SUBCASE("by a change of the file") {
    output("echo 1 >> rows");
    const Result result = load.finish();
    CHECK(result.code == 2);
    CHECK_CONTAINS(result.out, "the file has changed");
  }
  SUBCASE("by a change of the columns") {
    output("sed -i 's/owner:/holder:/' app.yaml; bohm apply app.yaml --allow-drop");
    const Result result = load.finish();
    CHECK(result.code == 1);
    CHECK_CONTAINS(result.out, "has no column 'owner'");
  }
  SUBCASE("by the loss of the server") {
    output("until bohm call get accounts 1000 | grep -q owner; do :; done");
    stop(SIGKILL);
    const Result result = load.finish();
    CHECK(result.code == 3);
    CHECK_CONTAINS(result.out, first_call);
  }
}

TEST_CASE_FIXTURE(Loading, "put takes several rows at once, and checks them all before it runs") {
  const auto put = [](const std::string& columns, const std::string& bytes) {
    return "put accounts '[[" + columns + R"(], "'$(printf ')" + bytes + R"(' | base64)'"]')";
  };
  const std::string one = R"(\2\1\0\0\0\0\0\0\0)";
  const std::string two = R"(\2\2\0\0\0\0\0\0\0)";
  const std::string text = R"(\4\1\0\0\0a)";
  struct Mistake {
    std::string columns, bytes, cause;
  };
  const std::vector<Mistake> mistakes{
      {"", one, "[[COLUMN, ...], BYTES]"},
      {R"("id","id")", one + one, "given twice"},
      {R"("x")", one, "no column 'x'"},
      {R"("id")", R"(\2\1)", "not packed values"},
      {R"("id")", one + text, "row 2: column 'id'"},
      {R"("id","owner")", one + text + two, "row 2: it lacks a value"},
      {R"("id","owner")", one + R"(\4\1\0\0\0\377)", "not UTF-8"},
      {R"("id")", R"(\1\2\0\0\0\0\0\0\0)", "0 or 1"},
      {R"("owner")", text, "needs a value"},
  };
  for (const Mistake& mistake : mistakes) {
    CHECK_CONTAINS(expect_outcome(put(mistake.columns, mistake.bytes), "refused", "bad_arguments"),
                   mistake.cause);
  }
  CHECK(rows_in("accounts") == "0");
  CHECK(result_of(put(R"("owner","id")", text + one + R"(\0)" + two)) == "null");
  CHECK(output("bohm dump accounts --format csv | sort") == "1,a\n2,\"\"\nid,owner");
}

}  // namespace
}  // namespace bohm::test
