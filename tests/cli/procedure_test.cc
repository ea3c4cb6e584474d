// Procedures that declare no keys, and procedures with mistakes in them.
#include <doctest/doctest.h>

#include "tests/cli/shell.h"

namespace bohm::test {
namespace {

struct Tickets : Served {
  Tickets() : Served("tests/cli") {
    output(R"(seq 300 | sed 's/.*/{"procedure":"ticket","args":[&]}/' > calls)");
  }
};

TEST_CASE_FIXTURE(Tickets, "calls by trial run on one hot key keep the order of their file") {
  CHECK(output("bohm call --file calls | tr -d '}' | cut -d : -f 4") == output("seq 300"));
  CHECK(result_of("total 300") == "45150");
}

TEST_CASE_FIXTURE(Tickets, "unordered calls each take effect once, and status counts the misses") {
  CHECK_CONTAINS(output("bohm status --json"), R"("ticket":0)");
  output("bohm call --unordered --file calls | tr -d '}' | cut -d : -f 4 > tickets");
  CHECK(output("sort -n tickets") == output("seq 300"));

  // Line n of the outcomes is that of the call with the amount n.
  CHECK(
      output(R"(awk '{ print $1, NR }' tickets | sort -n)") ==
      output(R"(bohm dump accounts --format csv | awk -F , '$1 + 0 { print $1, $2 }' | sort -n)"));

  const std::string misses = output(R"(bohm status | awk '$2 == "ticket" { print $1 }')");
  CHECK(std::stoi(misses) > 0);
  CHECK_CONTAINS(output("bohm status --json"), R"("ticket":)" + misses);
  CHECK(result_of("--unordered ticket 1") == "301");
}

TEST_CASE_FIXTURE(Tickets, "a mistake fails its call with file and line, and has no effect") {
  struct Mistake {
    std::string name;
    std::string code;
    std::string cause;
  };
  const std::initializer_list<Mistake> mistakes{
      {"endless_loop", "budget_exceeded", "steps"},
      {"caught_loop", "budget_exceeded", "steps"},
      {"recursion", "budget_exceeded", "deep"},
      {"allocation", "budget_exceeded", "memory"},
      {"late_error", "procedure_error", "after one write"},
      {"misspelt", "procedure_error", "did you mean 'balance'?"},
      {"fraction", "procedure_error", "'balance'"},
      {"file", "procedure_error", "'io'"},
      {"clock", "procedure_error", "'os'"},
      {"bytecode", "procedure_error", "'load'"}};
  CHECK(result_of("ticket 5") == "1");
  const std::string rows = output("bohm dump accounts | sort");

  for (const std::string procedure : {"declared ", "undeclared "}) {
    for (const auto& [name, code, cause] : mistakes) {
      const std::string outcome = expect_outcome(procedure + name, "failed", code);
      const std::string line = output("grep -n '^  " + name + " =' app.lua | cut -d : -f 1");
      CHECK_CONTAINS(outcome, "app.lua:" + line + ":");
      CHECK_CONTAINS(outcome, cause);
    }
    const std::string outcome = expect_outcome(procedure + "cycle", "failed", "procedure_error");
    CHECK_CONTAINS(outcome, "app.lua:");
    CHECK_CONTAINS(outcome, "contains itself");
  }
  CHECK_CONTAINS(expect_outcome("reader late_error", "failed", "procedure_error"), "read");
  CHECK(output("bohm dump accounts | sort") == rows);
  CHECK(result_of("ticket 5") == "2");
}

TEST_CASE_FIXTURE(Tickets, "an int64 stays exact from the command line to the row and back") {
  for (const std::string amount :
       {"9223372036854775807", "-9223372036854775808", "9007199254740993"}) {
    output("bohm call delete accounts 0 && bohm call ticket " + amount);
    CHECK(result_of("total 1") == amount);
    CHECK_CONTAINS(output("bohm dump accounts"), R"("balance":)" + amount + ",");
  }
}

}  // namespace
}  // namespace bohm::test
