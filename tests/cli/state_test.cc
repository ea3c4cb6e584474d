// What a server holds: past states, and no more than its memory limit.
#include <doctest/doctest.h>

#include "tests/cli/shell.h"

namespace bohm::test {
namespace {

// Runs `command` until it succeeds. The bound only keeps a failing test from hanging.
std::string until(const std::string& command) {
  return "until " + command + "; do ((SECONDS < 60)) || exit 1; sleep 0.01; done";
}

TEST_CASE("with history, --at reads each past state") {
  const Served served("tests/cli", "history: forever\n");
  const std::string first = served.ts_of("ticket 10");
  const std::string second = served.ts_of("ticket 20");
  const std::string third = served.ts_of("delete accounts 1");

  CHECK(served.result_of("total 2 --at 0") == "0");
  CHECK(served.result_of("total 2 --at " + first) == "10");
  CHECK(served.result_of("total 2 --at " + second) == "30");
  CHECK(served.result_of("total 2 --at " + third) == "20");
  CHECK(served.ts_of("total 2 --at " + first) == first);
  CHECK(served.result_of("get accounts 1") == "null");
  CHECK(served.result_of("get accounts 1 --at " + second) ==
        R"({"id":1,"balance":10,"note":null})");
  CHECK(served.output("bohm dump accounts --format csv --at " + first + " | sort | xargs") ==
        "0,1, 1,10, id,balance,note");

  served.save("calls", R"({"procedure":"total","args":[2]})");
  CHECK(served.result_of("--file calls --at " + second) == "30");
  CHECK_CONTAINS(served.output("bohm status --json"), R"("oldest_ts":0,)");

  served.expect_outcome("ticket 1 --at " + first, "refused", "not_read_only");
  served.expect_outcome("total 2 --at 1000", "refused", "no_such_state");
  served.expect_error("bohm dump accounts --at 1000", 1, "1000");
}

TEST_CASE("a state that is gone is refused, with how far back one can go") {
  const Served served("tests/cli");
  const std::string first = served.ts_of("ticket 10");
  const std::string last = served.ts_of("ticket 20");
  served.output(until("bohm status | grep -x 'oldest ts *" + last + "'"));

  CHECK_CONTAINS(served.expect_outcome("total 2 --at " + first, "refused", "no_such_state"),
                 " " + last);
  served.expect_error("bohm dump accounts --at " + first, 1, " " + last);
  CHECK(served.result_of("total 2 --at " + last) == "30");
}

TEST_CASE("a full server refuses to grow, still reads and deletes, and recovers") {
  const Served served("tests/cli", "memory_limit: 64MiB\n");
  CHECK_CONTAINS(served.output("bohm status --json"), R"("limit_bytes":67108864,"full":false)");
  CHECK(served.result_of("ticket 7") == "1");

  // Rounds of 4 MB, until one has a refusal. All of them would be twice the limit.
  served.output(R"sh(
    note=$(printf '%4000s')
    for ((id = 1000; id < 33000; id += 1000)); do
      seq $id $((id + 999)) |
        awk -v note="$note" '{
          printf "{\"procedure\":\"put\",\"args\":[\"accounts\",{\"id\":%d,\"note\":\"%s\"}]}\n", $1, note
        }' | bohm call --file - >> outcomes || exit 0
    done
    exit 1)sh");
  CHECK(served.output("grep -v committed outcomes | grep -o '\"code.*' | uniq") ==
        R"("code":"memory_limit"})");
  served.expect_outcome(R"(put accounts '{"id": 2}')", "refused", "memory_limit");
  served.expect_outcome("ticket 1", "refused", "memory_limit");
  CHECK_CONTAINS(served.output("bohm status"), "of 64.0 MiB, full");

  CHECK(served.result_of("total 2") == "7");
  CHECK(served.result_of("version") == R"("old")");
  CHECK_CONTAINS(served.result_of("get accounts 1"), R"("balance":7)");
  CHECK(served.output("bohm dump accounts | grep -c '\"note\":\" '") ==
        served.output("grep -c committed outcomes"));

  served.output(R"(seq 1000 32999 | sed 's/.*/{"procedure":"delete","args":["accounts",&]}/' |
                   bohm call --file - > /dev/null)");
  served.output(until(R"(bohm status --json | grep '"full":false')"));
  CHECK(served.result_of("ticket 1") == "2");
}

TEST_CASE_FIXTURE(Shell, "check shows the history and the memory limit") {
  for (const std::string history : {"0s", "250ms", "90s", "2h", "forever"}) {
    save("topology.yaml", "memory_limit: 1536MiB\nhistory: " + history);
    CHECK_CONTAINS(output("bohm check topology.yaml"),
                   "\nhistory    " + history + "\nmemory     at most 1.5 GiB\n");
  }
}

}  // namespace
}  // namespace bohm::test
