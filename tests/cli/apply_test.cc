// Looking at a running server's application, and changing it.
#include <doctest/doctest.h>

#include "tests/cli/shell.h"

namespace bohm::test {
namespace {

struct Changing : Served {
  Changing() : Served("tests/cli") {
    output(R"(bohm call put accounts '{"id": 1, "balance": 5, "note": "kept"}')");
  }

  // All that a change could alter.
  [[nodiscard]] std::string state() const {
    return output("bohm describe --json && bohm dump accounts") + result_of("version");
  }
};

TEST_CASE_FIXTURE(Changing, "describe and check list the tables, and each kind of procedure") {
  const std::string text = output("bohm describe") + "\n";
  CHECK_CONTAINS(
      text, "table      accounts(id int64, balance int64 = 0, note string optional) key (id)\n");
  CHECK_CONTAINS(text, "procedure  ticket(amount int64) keys by trial run\n");
  CHECK_CONTAINS(text, "procedure  total(last int64) read-only\n");
  CHECK_CONTAINS(text, "procedure  declared(mistake string)\n");
  CHECK_CONTAINS(output("bohm check topology.yaml"), text);

  const std::string json = output("bohm describe --json");
  CHECK(json.starts_with(R"({"tables":[{"name":"accounts","columns":[{"name":"id",)"));
  CHECK_CONTAINS(json, R"({"name":"balance","type":"int64","optional":false,"default":0})");
  CHECK_CONTAINS(json, R"({"name":"ticket","params":[{"name":"amount","type":"int64"}],)"
                       R"("variadic":false,"read_only":false,"declares_keys":false})");
}

TEST_CASE_FIXTURE(Changing, "apply adds a table and a column, and replaces procedures") {
  CHECK(output("bohm apply app.yaml") == "nothing to change");
  output(R"(sed -i 's/"old"/"new"/; s/"total"/"sum"/' app.lua
            sed -i -e '/note:/a\      tier: {type: int64, default: 3}' \
                   -e '/^procedures/i\  audits: {columns: {id: int64}, key: [id]}' app.yaml)");
  const std::string before = state();
  const std::string plan = output("bohm apply app.yaml --dry-run");
  for (const std::string name : {"tier", "audits", "total", "sum"}) CHECK_CONTAINS(plan, name);
  CHECK(plan.ends_with("\ndry run: nothing has changed"));
  CHECK(state() == before);

  const std::string changes = plan.substr(0, plan.rfind('\n'));
  CHECK(output("bohm apply app.yaml").starts_with(changes + "\napplied after ts "));
  CHECK(result_of("version") == R"("new")");
  CHECK(result_of("sum 1") == "5");
  expect_outcome("total 1", "refused", "no_such_procedure");
  CHECK(output("bohm dump accounts") == R"({"id":1,"balance":5,"note":"kept","tier":3})");
  CHECK(result_of(R"(put audits '{"id": 1}')") == "null");
}

TEST_CASE_FIXTURE(Changing, "a file with an error, or a change that is refused, changes nothing") {
  const std::string before = state();
  output(R"(sed -i 's/"old"/"new"/' app.lua)");
  const auto refuses = [&](const std::string& edit, std::string_view cause) {
    output("mkdir -p edited && cp app.* edited && cd edited && " + edit);
    expect_error("bohm apply edited/app.yaml --dry-run", 2, cause);
    expect_error("bohm apply edited/app.yaml", 2, cause);
    CHECK(state() == before);
  };
  refuses("sed -i '3s/^/if /' app.lua", "app.lua:3");
  refuses("sed -i 's/id: int64/id: int46/' app.yaml", "app.yaml:5");
  refuses("rm app.lua", "app.lua");
  refuses("sed -i 's/note:.*/&\\n      tier: int64/' app.yaml", "tier");
  refuses("sed -i /note:/d app.yaml", "note");
  refuses("sed -i 's/type: string/type: bytes/' app.yaml", "--allow-drop");
  refuses("sed -i s/accounts/others/ app.yaml", "accounts");
}

TEST_CASE_FIXTURE(Changing, "--allow-drop loses a column's data for good") {
  output("sed /note:/d app.yaml > less.yaml");
  CHECK_CONTAINS(output("bohm apply less.yaml --allow-drop"), "note");
  CHECK(output("bohm dump accounts") == R"({"id":1,"balance":5})");
  output("bohm apply app.yaml");
  CHECK(output("bohm dump accounts") == R"({"id":1,"balance":5,"note":null})");
}

TEST_CASE_FIXTURE(Changing, "under load, a change falls at the ts that apply prints") {
  // The calls go on until the file `stop` appears, and for one round more.
  Process load = start(R"sh(
    calls=$(printf '{"procedure":"version","args":[]}\n%.0s' {1..200})
    {
      for ((round = 0; round < 20000; ++round)); do
        [[ ! -e stop ]] || break
        echo "$calls"
      done
      read -r
      echo "$calls"
    } | bohm call --file - | awk -F '[:,}]' '
      NR == 1 { print "started"; fflush() }
      $6 == "\"old\"" { last_old = $4 }
      $6 == "\"new\"" && !first_new { first_new = $4 }
      END { print last_old; print first_new }')sh");
  REQUIRE(load.read_line() == "started");
  const std::string applied = output(R"(sed -i 's/"old"/"new"/' app.lua && bohm apply app.yaml)");
  const long ts = std::stol(applied.substr(applied.rfind(' ')));
  save("stop", "");
  load.write("\n");
  CHECK(std::stol(load.read_line()) <= ts);
  CHECK(std::stol(load.read_line()) > ts);
  CHECK(load.finish().code == 0);
}

}  // namespace
}  // namespace bohm::test
