// `bohm call` and `bohm dump`: what goes in, and what comes out.
#include <doctest/doctest.h>

#include <vector>

#include "tests/cli/shell.h"
#include "tests/client/mock_server.h"

namespace bohm::test {
namespace {

const std::string add_one = R"({"procedure":"add","args":[1,1]})";

TEST_CASE_FIXTURE(Served, "a call prints one line, and exits with 0 only if it committed") {
  CHECK(output("bohm call add 1 50") == R"({"status":"committed","ts":1,"result":50})");

  const Result rejected = run("bohm call add 1 -51");
  CHECK(rejected.code == 1);
  CHECK(rejected.out ==
        R"({"status":"rejected","ts":2,"reason":"insufficient funds","code":"rejected"})"
        "\n");

  const Result failed = run("bohm call crash");
  CHECK(failed.code == 1);
  CHECK_CONTAINS(failed.out, R"({"status":"failed","ts":3,)");
  CHECK_CONTAINS(failed.out, "app.lua:");

  const Result refused = run("bohm call ad 1 1");
  CHECK(refused.code == 1);
  CHECK_CONTAINS(refused.out, R"({"status":"refused","reason":)");
  CHECK_CONTAINS(refused.out, "no_such_procedure");
}

TEST_CASE_FIXTURE(Served, "a call with an id takes effect once, from a command line or a file") {
  const std::string first = output("bohm call add 1 50 --id order-81");
  CHECK(output("bohm call add 1 50 --id order-81") == first);
  save("calls", R"({"id":"order-81","procedure":"add","args":[1,50]})"
                "\n" +
                    add_one);
  CHECK(output("bohm call --file calls").starts_with(first + "\n"));
  expect_outcome("add 1 51 --id order-81", "refused", "id_reused");
  expect_outcome("add 1 1 --id " + std::string(257, 'x'), "refused", "too_large");
  CHECK(result_of("add 1 0") == "51");
}

TEST_CASE_FIXTURE(Served, "arguments are read as the types of their parameters") {
  CHECK(result_of("typed true -9223372036854775808 -.5 007") ==
        R"([true,-9223372036854775808,-0.5,"007"])");
  CHECK(result_of("typed -- false +9007199254740993 3 --file") ==
        R"([false,9007199254740993,3.0,"--file"])");
  CHECK(result_of("typed true 0 1e300 ''") == R"([true,0,1e+300,""])");
  CHECK(result_of(R"(echo '{"a": [1, 2.0, "x"]}')") == R"({"a":[1,2.0,"x"]})");
  CHECK(result_of("echo 2026-01-31") == R"("2026-01-31")");
  CHECK(result_of("echo -7") == "-7");
}

TEST_CASE_FIXTURE(Served, "an argument that does not fit is refused, never bent") {
  for (const std::string words :
       {"add 1 1.5", "add 1 9223372036854775808", "add 1 1x", "add 1 ''", "add 1", "add 1 2 3",
        "typed yes 1 1 a", "typed true 1 nan a", "typed true 1 1 $'\\xff'", "echo '{\"a\": 1'",
        "echo 9223372036854775808", "echo 123456789012345678901234567890", "get accounts x",
        "get accounts 1 2", "get samples '*' 1", R"(put accounts '{"id": 0.99999999999999999}')"}) {
    CAPTURE(words);
    const Result result = run("bohm call " + words);
    CHECK(result.code == 1);
    CHECK_CONTAINS(result.out, R"("code":"bad_arguments")");
  }
}

TEST_CASE_FIXTURE(Served, "a key is read as the types of its columns, and bytes are base64") {
  const std::string sample = R"({"tag":"+/8A","at":-9007199254740993,"level":0.1,"valid":false})";
  CHECK(result_of("put samples '" + sample + "'") == "null");
  CHECK(result_of("get samples +/8A -9007199254740993") == sample);
  CHECK(output("bohm dump samples") == sample);
  CHECK(output("bohm dump samples --format csv") ==
        "tag,at,level,valid\n'+/8A,-9007199254740993,0.1,false");

  CHECK(result_of(R"(put notes '{"name": "42"}')") == "null");
  CHECK(result_of("get notes 42") == R"({"name":"42","text":null})");
  CHECK(result_of("delete notes 42") == "null");
  CHECK(result_of("get notes 42") == "null");
}

TEST_CASE_FIXTURE(Served, "a file's outcomes keep its order, with bad lines refused by number") {
  std::string calls;
  for (int count = 1; count <= 5000; ++count) calls += add_one + (count % 7 == 0 ? "\n?\n" : "\n");
  save("calls.jsonl", calls);

  Process caller = start("bohm call --file calls.jsonl");
  for (int count = 1; count <= 5000; ++count) {
    REQUIRE(caller.read_line().ends_with(R"("result":)" + std::to_string(count) + "}"));
    if (count % 7 != 0) continue;
    REQUIRE(caller.read_line() == R"({"status":"refused","reason":"line )" +
                                      std::to_string(count + count / 7) +
                                      R"(: '?' is not valid JSON","code":"bad_request"})");
  }
  const Result result = caller.finish();
  CHECK(result.out.empty());
  CHECK(result.code == 1);
}

TEST_CASE_FIXTURE(Served, "each line from a slow pipe is answered before the next is written") {
  const std::vector<std::pair<std::string, std::string>> mistakes{
      {R"({"procedure":"add","args":[1,1],"id":81})", "'id' must be a string"},
      {R"({"procedure":"add","args":[1,1],"id":""})", "that is not empty"},
      {R"({"procedure":"add","args":[1,1],"id":"a","id":"b"})", "'id' is given twice"},
      {R"({"procedure":"add","arg":[1,1]})", "did you mean 'args'?"},
      {R"({"procedure":"add","args":[1,1],"args":[1,2]})", "'args' is given twice"},
      {R"({"procedure":"add","args":{}})", "'args' must be a list"},
      {R"({"procedure":7})", "'procedure' must be a string"},
      {R"({"args":[1,1]})", "'procedure' is missing"},
      {R"({"procedure":"add","args":[1,9223372036854775808]})", "too large for an int64"},
      {R"({"procedure":"echo","args":[1e999]})", "too large"},
      {"{\"procedure\":\"echo\",\"args\":[\"caf\xE9\"]}", "not UTF-8"},
      {"[" + add_one + "]", "a call is"},
      {add_one + add_one, "not valid JSON"},
      {std::string(5000, '[') + std::string(5000, ']'), "nest too deep"},
      {std::string(9U << 20U, ' ') + add_one, "longer than 8 MiB"},
  };
  Process caller = start("bohm call --file -");
  int count = 0;
  for (const auto& [line, cause] : mistakes) {
    caller.write(line + "\n\n");
    const std::string outcome = caller.read_line();
    CHECK_CONTAINS(outcome, R"("refused","reason":"line )" + std::to_string(3 * count + 1) + ": ");
    CHECK_CONTAINS(outcome, cause);
    caller.write(add_one + "\r\n");
    CHECK(caller.read_line().ends_with(R"("result":)" + std::to_string(++count) + "}"));
  }
  CHECK(caller.finish().code == 1);
}

TEST_CASE_FIXTURE(Served, "a call file reads the same however it was saved") {
  // Long enough for reads to end inside a character, and with the padding, inside a pair.
  std::string text = "é";
  while (text.size() < 150'000) text += "😀";
  const std::string call = R"({"procedure":"echo","args":[")" + text + "\"]}";
  save("calls", call + "\n " + call + "\n");
  const std::string expected = '"' + text + "\"}\n\"" + text + "\"}";

  for (const std::string resave :
       {"sed 's/$/\\r/' calls", "tr '\\n' '\\r' < calls", "head -c -1 calls",
        "sed 's/^/\\xEF\\xBB\\xBF/' calls",
        "printf '\\xFF\\xFE'; sed 's/$/\\r/' calls | iconv -f UTF-8 -t UTF-16LE",
        "printf '\\xFE\\xFF\\0 '; iconv -f UTF-8 -t UTF-16BE calls"}) {
    CAPTURE(resave);
    const bool same =
        output("(" + resave + ") > saved; bohm call --file saved | cut -d: -f4") == expected;
    CHECK(same);
  }
}

TEST_CASE_FIXTURE(Shell, "a server lost before its answer makes a call unknown, with exit code 3") {
  MockServer server;
  Process caller = start("bohm call --file - --reconnect 1 --server " + server.address());
  caller.write(add_one + "\n");
  CHECK(server.receive_calls() == 1);
  server.stop_listening();
  server.hang_up();
  CHECK_CONTAINS(caller.read_line(), R"({"status":"unknown","reason":"lost the connection)");

  caller.write(add_one + "\n");
  const Result result = caller.finish();
  CHECK_CONTAINS(result.out, R"({"status":"refused",)");
  CHECK_CONTAINS(result.out, "after 1000 ms, cannot reach " + server.address());
  CHECK_CONTAINS(result.out, "not_sent");
  CHECK(result.code == 3);
}

TEST_CASE_FIXTURE(Served, "CSV is safe to open in a spreadsheet, and exact with --raw") {
  CHECK(output("bohm dump notes").empty());
  CHECK(output("bohm dump notes --format csv") == "name,text");

  struct Cell {
    std::string json, safe, raw;
  };
  for (const Cell& cell : std::vector<Cell>{
           {R"("=1+1")", "'=1+1", "=1+1"},
           {R"(" @A1")", "' @A1", R"(" @A1")"},
           {R"("-2")", "'-2", "-2"},
           {R"("\tx")", "\"'\tx\"", "\"\tx\""},
           {R"("a;=1")", R"("a;=1")", R"("a;=1")"},
           {R"("a,\"b\"\r\né")", "\"a,\"\"b\"\"\r\né\"", "\"a,\"\"b\"\"\r\né\""},
           {R"("\u001b[2J")", R"(\u001b[2J)", "\x1b[2J"},
           {R"("")", R"("")", R"("")"},
           {"null", "", ""},
       }) {
    output(R"(bohm call put notes '{"name": "n", "text": )" + cell.json + "}'");
    CHECK(output("bohm dump notes --format csv") == "name,text\nn," + cell.safe);
    CHECK(output("bohm dump notes --format csv --raw") == "name,text\nn," + cell.raw);
  }
}

TEST_CASE_FIXTURE(Served, "stored text never steers a terminal") {
  const std::string row = R"({"name":"n","text":"\u001b[2J\u009b\u007f\u0000\u202e\u2028\r\\"})";
  output("bohm call put notes '" + row + "'");
  CHECK(result_of("get notes n") == row);
  CHECK(output("bohm dump notes") == row);
  CHECK(output("script -qec 'bohm dump notes --format csv --raw' /dev/null | tr -d '\\r'") ==
        "name,text\n"
        R"(n,\u001b[2J\u009b\u007f\u0000\u202e\u2028\u000d\)");
  expect_error("bohm call --file $'\\e[2J'", 2, R"('\u001b[2J')");
}

TEST_CASE_FIXTURE(Served, "output that cannot be written is an error") {
  save("calls", add_one);
  expect_error("bohm call --file calls > /dev/full", 2, "cannot write to standard output");
  expect_error("bohm dump accounts > /dev/full", 2, "cannot write to standard output");
  expect_error("bohm dump accounts >&-", 2, "cannot write to standard output");
}

}  // namespace
}  // namespace bohm::test
