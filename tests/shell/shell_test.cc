// `bohm shell`, from a pipe and at a terminal.
#include "tests/cli/shell.h"

#include <doctest/doctest.h>

#include <csignal>

#include "tests/client/mock_server.h"
#include "tests/shell/pseudo_terminal.h"

namespace bohm::test {
namespace {

class Scripted : public Served {
 public:
  using Served::Served;

  [[nodiscard]] Result follow(const std::string& lines) const {
    save("script", lines);
    return run("bohm shell <script");
  }

  // What a call that commits shows above its verdict.
  [[nodiscard]] std::string shown(const std::string& line) const {
    const Result result = follow(line);
    CHECK_MESSAGE(result.code == 0, line, result.out, result.err);
    return result.out.substr(0, result.out.rfind("\ncommitted"));
  }

  // Stops the server, and starts another on its address.
  [[nodiscard]] Process replace_server() {
    CHECK(stop(SIGTERM).code == 0);
    save("again.yaml", "listen: " + address + "\napplication: app.yaml\n");
    return start("exec bohm serve again.yaml");
  }
};

TEST_CASE_FIXTURE(Scripted, "words are quoted as in sh, and JSON needs no quotes") {
  for (const auto& [line, result] : {
           std::pair{R"(typed true -5 1.5 "a b")", R"([true,-5,1.5,"a b"])"},
           {R"(  typed	false 0 2 12 )", R"([false,0,2.0,"12"])"},
           {R"(echo 'say "hi"')", R"("say \"hi\"")"},
           {R"(echo "a\"b\\c\d"\ e)", R"("a\"b\\c\\d e")"},
           {R"(echo '')", R"("")"},
           {R"(echo '--at')", R"("--at")"},
           {R"(echo [1, {"a": "] \" '"}, []])", R"([1,{"a":"] \" '"},[]])"},
           {R"(echo null)", "null"},
           {R"(echo '"null"')", R"("null")"},
           {"\xEF\xBB\xBF# a note\r\n\r\necho 7\r\n", "7"},
           {"add 1 5 --id once", "5"},
           {"add --id once 1 5", "5"},
       }) {
    CHECK(shown(line) == result);
  }
}

TEST_CASE_FIXTURE(Scripted, "rows line up by the room that they take on a screen") {
  CHECK(
      shown(
          R"(echo [{"a": "日本語", "n": 5}, {"a": "e\u0301", "n": -1200}, {"a": "null"}, {"n": 1}])") ==
      "a             n\n"
      "--------  -----\n"
      "\"日本語\"      5\n"
      "\"e\u0301\"       -1200\n"
      "\"null\"    null\n"
      "null          1\n"
      "4 rows");

  const std::string fits(46, 'x');
  CHECK(shown(R"(echo {"a": ")" + fits + "\"}").ends_with('"' + fits + '"'));
  CHECK(shown(R"(echo [{"a": ")" + fits + "y\"}]").ends_with('"' + fits + "…\n1 row"));
  CHECK(shown(R"(echo [{"a": ")" + fits.substr(1) + "日\"}]").ends_with("x…\n1 row"));
  CHECK(shown(R"(echo {"page": [{"n": 1}], "a": ")" + fits + "y\"}") ==
        "a: \"" + fits + "y\"\npage:\nn\n-\n1\n1 row");
  CHECK(shown("echo " + fits + fits) == '"' + fits + fits + '"');

  CHECK(follow("add 7 100\n.dump accounts\n")
            .out.find("id  balance\n--  -------\n 7      100\n1 row at ts") != std::string::npos);
  CHECK(follow(".dump notes").out.starts_with("0 rows at ts "));
}

TEST_CASE_FIXTURE(Scripted, "a script goes on after a call that fails, and stops at a bad line") {
  const Result rejected = follow("add 1 -5\nadd 1 5\n.quit\ncrash\n");
  CHECK(rejected.code == 1);
  CHECK(rejected.out.starts_with("rejected at ts 1: insufficient funds ("));
  CHECK(rejected.out.ends_with(")\n5\ncommitted at ts 2\n"));
  CHECK(follow(".tables\n.procedures\n").out == run("bohm describe").out);
  CHECK_CONTAINS(follow(".status").out, "role         single");

  for (const auto& [line, cause] : {
           std::pair{"echo 'a", "line 2: a ' is not closed"},
           {"echo {\"a\": [1]", "a { is not closed"},
           {"echo 1 --unordered", "there is no option '--unordered'"},
           {"get accounts 1 --at now", "--at takes a ts"},
           {"add 1 1 --id", "--id needs a value"},
           {".table", "did you mean '.tables'?"},
           {"help", "did you mean '.help'?"},
           {".status now", "takes no arguments"},
           {".dump", "takes the name of a table"},
           {".dump absent", "absent"},
       }) {
    save("script", "\n" + std::string(line) + "\nadd 1 1\n");
    expect_error("bohm shell <script", 2, cause);
  }
  const MockServer down(false);
  expect_error("bohm shell </dev/null --server " + down.address(), 3, down.address());
}

TEST_CASE_FIXTURE(Scripted, "a script and a person both outlast a restart") {
  Process script = start("exec bohm shell");
  script.write("echo 1\n");
  CHECK(script.read_line() == "1");
  PseudoTerminal terminal(*this, "bohm shell");
  terminal.await("bohm> ");

  Process server = replace_server();
  REQUIRE(server.read_line().starts_with("ready "));
  CHECK(terminal.enter("add 1 2") == "2\ncommitted at ts 1\n");
  script.write("add 1 3\n");
  const Result result = script.finish();
  CHECK_MESSAGE(result.code == 0, result.err);
  CHECK(result.out.ends_with("5\ncommitted at ts 2\n"));

  server.signal(SIGTERM);
  CHECK(server.finish().code == 0);
  CHECK(terminal.enter("add 1 2").starts_with("error: "));
  CHECK_CONTAINS(terminal.enter(".he\t"), ".procedures");
  terminal.type(".quit\r");
  CHECK(terminal.exit_code() == 0);
}

TEST_CASE_FIXTURE(Scripted, "Tab completes commands, procedures and tables, even new ones") {
  PseudoTerminal terminal(*this, "bohm shell");
  terminal.await("bohm> ");
  CHECK(terminal.enter("ec\t日本é").starts_with("\"日本é\"\n"));
  CHECK(terminal.enter("get acc\t1").starts_with("null\n"));
  CHECK(terminal.enter(".du\tno\t").starts_with("0 rows"));

  output(
      "sed -i 's/^tables:/&\\n  notices: {columns: {id: int64}, key: [id]}/' app.yaml && "
      "bohm apply app.yaml");
  terminal.type("get n\t\t");
  terminal.await("notes  notices");
  terminal.await("bohm> get not");
  CHECK(terminal.enter("i\t1").starts_with("null\n"));
  terminal.type("\x04");
  CHECK(terminal.exit_code() == 0);
}

TEST_CASE_FIXTURE(Scripted, "Ctrl-C drops a line, and history is private and outlasts the shell") {
  output("touch .bohm_history && chmod 644 .bohm_history");
  PseudoTerminal first(*this, "bohm shell");
  PseudoTerminal second(*this, "bohm shell");
  first.await("bohm> ");
  second.await("bohm> ");
  first.type("add 1 1000");
  first.await("1000");
  first.type("\x03");
  first.await("^C\nbohm> ");
  CHECK(first.enter("add 1 1").starts_with("1\n"));
  CHECK(first.enter("\x1b[A").starts_with("2\n"));
  second.enter("echo 'é b'");
  second.enter(" echo secret");
  CHECK(output("stat -c %a .bohm_history") == "600");

  PseudoTerminal later(*this, "bohm shell");
  later.await("bohm> ");
  CHECK(later.enter("\x1b[A").starts_with("\"é b\"\n"));
  CHECK(later.enter("\x1b[A\x1b[A").starts_with("3\n"));
}

TEST_CASE_FIXTURE(Shell, "Ctrl-C gives up on a call, whose outcome is then unknown") {
  MockServer server;
  const auto describe = [&] {
    server.receive([](schema::Request::Reader request) { CHECK(request.isDescribe()); });
    server.send(response_frame([](auto response) { response.initApplication(); }));
  };
  PseudoTerminal terminal(*this, "bohm shell --server " + server.address());
  describe();
  terminal.await("bohm> ");
  server.hang_up();
  terminal.type("slow\r");
  describe();
  CHECK(server.receive_calls() == 1);
  terminal.type("\x03");
  terminal.await("unknown: ");
  terminal.await("bohm> ");
  terminal.type("\x04");
  CHECK(terminal.exit_code() == 0);
}

}  // namespace
}  // namespace bohm::test
