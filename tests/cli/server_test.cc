// The command line as a whole, and a server's life from its start to its end.
#include <doctest/doctest.h>

#include <algorithm>
#include <csignal>

#include "tests/cli/shell.h"
#include "tests/client/mock_server.h"

namespace bohm::test {
namespace {

TEST_CASE_FIXTURE(Shell, "each command is listed, and has its own help") {
  const std::string overview = output("bohm --help");
  for (const std::string command : {"serve", "check", "call", "dump", "apply", "describe", "status",
                                    "scale", "checkpoint", "backup", "verify", "restore"}) {
    CHECK_CONTAINS(overview, "\n  " + command + " ");
    CHECK(output("bohm " + command + " --help").starts_with("Usage: bohm " + command));
  }
  CHECK(output("bohm help call") == output("bohm call -h"));
  CHECK(output("bohm --version").starts_with("bohm "));
}

TEST_CASE_FIXTURE(Shell, "a bad command line exits with 2, and names the mistake") {
  expect_error("bohm", 2, "Usage: bohm COMMAND");
  expect_error("bohm stats", 2, "did you mean 'status'?");
  expect_error("bohm serve", 2, "the topology file is missing");
  expect_error("bohm call", 2, "name a procedure");
  expect_error("bohm call --file - --id order-81", 2, "--id is for one call");
  expect_error("bohm call add --id ''", 2, "--id is empty");
  expect_error("bohm call add --reconnect 86401", 2, "--reconnect takes whole seconds");
  expect_error("bohm backup", 2, "the directory for the backup is missing");
  expect_error("bohm restore a --until 1", 2, "and then a new one");
  expect_error("bohm restore a b", 2, "--until is missing");
  expect_error("bohm restore a b --until now", 2, "--until takes a ts");
  expect_error("bohm call add --file calls", 2, "unexpected argument 'add'");
  expect_error("bohm call --file missing", 2, "'missing': No such file");
  expect_error("bohm call --file .", 2, "Is a directory");
  expect_error("bohm dump t --form csv", 2, "did you mean 'format'?");
  expect_error("bohm dump t --format xml", 2, "jsonl or csv");
  expect_error("bohm dump t --raw", 2, "--raw needs --format csv");
  expect_error("bohm status --server localhost", 2, "'localhost': an address is HOST:PORT");
  expect_error("bohm apply", 2, "the application file is missing");
  expect_error("bohm apply absent.yaml", 2, "absent.yaml");
  expect_error("bohm describe accounts", 2, "unexpected argument 'accounts'");
  for (const std::string ts : {"''", "-1", "1.5", "now", "18446744073709551616"}) {
    expect_error("bohm call get t 1 --at " + ts, 2, "--at takes a ts");
    expect_error("bohm dump t --at " + ts, 2, "--at takes a ts");
  }
  expect_error("bohm scale", 2, "either thread counts");
  expect_error("bohm scale --auto --cc 1", 2, "either thread counts");
  for (const std::string count : {"0", "-1", "65", "2x", "4294967297"}) {
    expect_error("bohm scale --cc " + count, 2, "--cc takes a number from 1 to 64");
  }
}

TEST_CASE_FIXTURE(Served, "--server wins over BOHM_SERVER, and its addresses are tried in order") {
  const MockServer down(false);
  for (const std::string command :
       {"call add 1 1", "call --file -", "dump accounts", "apply app.yaml", "describe", "status",
        "scale --cc 1", "checkpoint", "backup copy"}) {
    expect_error("bohm " + command + " --server " + down.address(), 3, down.address());
  }
  CHECK(result_of("--server " + down.address() + "," + address + " add 1 1") == "1");
  CHECK_CONTAINS(output("BOHM_SERVER=none bohm --server " + address + " status"), "single");
  expect_error("bohm dump acounts", 2, "did you mean 'accounts'?");
}

TEST_CASE_FIXTURE(Served, "what keeps a server from starting is named, with exit code 2") {
  const auto refuses = [&](const std::string& topology, std::string_view cause) {
    save("bad.yaml", topology);
    expect_error("bohm serve bad.yaml", 2, cause);
  };
  refuses("listen: 127.0.0.1:0\nstages: [", "bad.yaml:");
  refuses("listen: 127.0.0.1:0\nstagse: {}", "bad.yaml:2");
  refuses("listen: 127.0.0.1:0\nstages: {cc: {cores: [1023]}}", "1023");
  refuses("listen: 127.0.0.1:0\napplication: absent.yaml", "absent.yaml");
  refuses("listen: " + address, address);
  expect_error("bohm check absent.yaml", 2, "absent.yaml");
  CHECK_CONTAINS(output("bohm check topology.yaml"), "add(id int64, amount int64)");
}

TEST_CASE_FIXTURE(Served, "the stock capnp tool and the schema are enough to make a call") {
  const std::string response = output(R"sh(
    schema=$SOURCE/schema/wire.capnp
    exec 3<> "/dev/tcp/${BOHM_SERVER/://}"
    echo '(calls = [(procedure = "add", args = [(int64 = 7), (int64 = 50)])])' |
      capnp encode "$schema" Request >&3
    # A frame of too many segments makes the server hang up, which ends the decoding.
    printf '\xff\xff\xff\xff\0\0\0\0' >&3
    capnp decode --short "$schema" Response <&3)sh");
  CHECK_CONTAINS(response, "outcomes = [(status = committed, ts = 1, result = (int64 = 50))]");
  CHECK_CONTAINS(response, R"(code = "bad_frame")");
  CHECK(output("bohm dump accounts") == R"({"id":7,"balance":50})");
}

TEST_CASE_FIXTURE(Served, "scaling under load loses, reorders and refuses no call") {
  // The calls go on until the file `stop` appears, and awk checks every outcome.
  Process load = start(R"sh(
    calls=$(printf '{"procedure":"add","args":[1,1]}\n%.0s' {1..500})
    for ((round = 0; round < 20000; ++round)); do
      [[ ! -e stop ]] || break
      echo "$calls"
    done | bohm call --file - | awk -F '[:}]' '
      NR == 1 { print "started"; fflush() }
      $4 != NR { print; exit 1 }
      END { print NR }')sh");
  REQUIRE(load.read_line() == "started");
  for (const auto& [cc, execution] : {std::pair{"3", "2"}, {"1", "4"}, {"4", "1"}, {"2", "3"}}) {
    output(std::string("bohm scale --cc ") + cc + " --execution " + execution);
    const std::string status = output("bohm status --json");
    CHECK_CONTAINS(status, std::string(R"("cc":{"threads":)") + cc + ",");
    CHECK_CONTAINS(status, std::string(R"("execution":{"threads":)") + execution + ",");
  }
  save("stop", "");
  const Result result = load.finish();
  CHECK_MESSAGE(result.code == 0, result.out, result.err);
  CHECK(result.out == result_of("add 1 0") + "\n");
}

TEST_CASE_FIXTURE(Served, "status shows the position, the balancing and how busy each stage is") {
  CHECK(result_of("add 1 1") == "1");
  const std::string json = output("bohm status --json");
  CHECK(json.starts_with(R"({"ts":1,"role":"single","versions":1,)"));
  CHECK_CONTAINS(json, R"("balance":"auto")");
  CHECK_CONTAINS(json, R"("storage":null)");
  CHECK(output("bohm status | grep -E '^[a-z]+ +[0-9]+ +[0-9]+%' | cut -d ' ' -f 1 | xargs") ==
        "gateway sequencer cc execution");
  CHECK(output("bohm scale --auto").starts_with("balance      auto\n"));
  CHECK(output("bohm scale --cc 1").starts_with("balance      manual\n"));
}

TEST_CASE_FIXTURE(Served, "a signal under load ends the server with 0, and leaves no gap") {
  int signal = SIGTERM;
  SUBCASE("SIGTERM") {}
  SUBCASE("SIGINT") { signal = SIGINT; }

  std::string calls;
  for (int made = 0; made < 1000; ++made) calls += "{\"procedure\":\"add\",\"args\":[1,1]}\n";
  Process caller = start("exec bohm call --file - --reconnect 0");
  int answered = 0;
  const auto next_commits = [&] {
    return caller.read_line().ends_with(R"("result":)" + std::to_string(++answered) + "}");
  };

  caller.write(calls);
  REQUIRE(next_commits());
  const Result server = stop(signal);
  CHECK_MESSAGE(server.code == 0, server.err);
  CHECK(server.out.empty());
  CHECK_CONTAINS(server.err, "in memory only");

  caller.write(calls);
  while (next_commits()) continue;
  const Result rest = caller.finish();
  CHECK(rest.code == 3);
  CHECK(rest.out.find("committed") == std::string::npos);
  CHECK(std::ranges::count(rest.out, '\n') == 2000 - answered);
}

}  // namespace
}  // namespace bohm::test
