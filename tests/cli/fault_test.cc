// What follows when a real server, or the files that it has written, come to harm.
#include <doctest/doctest.h>
#include <sys/resource.h>
#include <xxhash.h>

#include <cstring>
#include <random>

#include "tests/cli/stored.h"

namespace bohm::test {
namespace {

std::string file_name(const std::string& path) { return path.substr(path.rfind('/') + 1); }

TEST_CASE_FIXTURE(Stored,
                  "a file of calls with ids carries on across kills, each once and in order") {
  configure("directory: data, checkpoint_after: 16KiB");
  serve();
  Process caller = start("exec bohm call --file - --reconnect 120 > >(tee outcomes)");
  constexpr int calls_in_round = 1500;
  int answered = 0;
  const auto read_up_to = [&](int last) {
    while (answered < last) {
      const std::string line = caller.read_line();
      REQUIRE_MESSAGE(line.ends_with(R"("result":)" + std::to_string(++answered) + "}"), line);
    }
  };

  int made = 0;
  for (const int signal : {SIGKILL, SIGKILL, SIGTERM, SIGKILL, SIGKILL, SIGKILL}) {
    const std::string calls = output(counting(made + 1, made + calls_in_round)) + "\n";
    caller.write(std::string_view(calls).substr(0, calls.size() / 3));
    read_up_to(made + 1);
    caller.write(std::string_view(calls).substr(calls.size() / 3));
    made += calls_in_round;
    const Result ended = stop(signal);
    CHECK_MESSAGE(ended.code == (signal == SIGKILL ? 128 + SIGKILL : 0), ended.err);
    CHECK(ended.err.find("in memory only") == std::string::npos);
    configure("directory: data, checkpoint_after: 16KiB",
              "stages: {execution: {threads: " + std::to_string(made / calls_in_round) + "}}");
    serve();
    read_up_to(made);
  }
  const Result result = caller.finish();
  CHECK_MESSAGE(result.code == 0, result.out, result.err);
  CHECK(counted() == std::to_string(made));
  const bool repeated = count(1, made) + "\n" == read("outcomes");
  CHECK(repeated);
}

TEST_CASE_FIXTURE(Stored, "after a kill under load, every answered call with no id is there") {
  serve();
  Process caller = start(R"(yes '{"procedure":"add","args":[1,1]}' | head -n 100000 |
                            bohm call --file - --reconnect 0 | cut -d '"' -f 4 | tee statuses)");
  REQUIRE(caller.read_line() == "committed");
  kill();
  caller.finish();
  serve();
  const int balance = std::stoi(counted());
  CHECK(balance >= std::stoi(output("grep -c committed statuses")));
  CHECK(balance <= std::stoi(output("grep -vc refused statuses")));
}

TEST_CASE_FIXTURE(Stored, "a log that ends torn, in zeros or in garbage starts unaided") {
  serve();
  const std::string outcomes = count(1, 20);
  note(std::string(200, 'T'));
  kill();
  const std::string log = newest("log");
  const std::string whole = read(log);
  const std::size_t torn = whole.find(std::string(200, 'T')) + 100;
  std::string garbage(5000, 0);
  for (std::mt19937 random(1); char& byte : garbage) byte = static_cast<char>(random());

  bool keeps_note = false;
  SUBCASE("cut short") { write(log, whole.substr(0, torn)); }
  SUBCASE("zeros") { write(log, whole.substr(0, torn) + std::string(5000, 0)); }
  SUBCASE("garbage") { write(log, whole.substr(0, torn) + garbage); }
  SUBCASE("garbage after all of it") {
    write(log, whole + garbage);
    keeps_note = true;
  }
  CHECK_CONTAINS(output("bohm verify data"), "ok: it can be served");
  serve();
  CHECK(output("bohm dump notes").empty() != keeps_note);
  CHECK(count(1, 20) == outcomes);

  // What is written behind the mended end must last too.
  count(21, 30);
  kill();
  serve();
  CHECK(counted() == "30");
}

TEST_CASE_FIXTURE(Stored, "empty and temporary files that are left over do no harm") {
  serve();
  count(1, 10);
  output("bohm checkpoint");
  count(11, 20);
  kill();
  const std::string next = output("printf %010d $((10#" + newest("log").substr(9) + " + 1))");
  SUBCASE("temporary") {
    output("head -c 100 data/checkpoint-* > partial; mv partial data/checkpoint-" + next + ".tmp");
    write("data/log-" + next + ".tmp", "");
  }
  SUBCASE("an empty segment") { write("data/log-" + next, ""); }
  SUBCASE("an empty checkpoint") { write("data/checkpoint-" + next, ""); }
  output("mkdir data/lost+found; echo mine > data/README");

  serve();
  CHECK(counted() == "20");
  count(21, 30);
  kill();
  serve();
  CHECK(counted() == "30");
  CHECK(stop(SIGTERM).code == 0);
  CHECK(output("find data -name '*.tmp'; cat data/README") == "mine");
}

TEST_CASE_FIXTURE(Stored, "damage inside the log is refused, with the place and a way out") {
  serve();
  count(1, 10);
  const int ts = std::stoi(note("to be damaged"));
  count(11, 20);
  kill();
  const std::string log = newest("log");
  damage(log, "to be damaged");

  const std::string complaint = refusal();
  for (const std::string& part :
       {file_name(log), std::string("offset"), "--until " + std::to_string(ts - 1)}) {
    CHECK_CONTAINS(complaint, part);
  }
  const Result verdict = run("bohm verify data");
  CHECK(verdict.code == 1);
  CHECK_CONTAINS(verdict.out, file_name(log));
  CHECK_CONTAINS(verdict.out, "damaged: it cannot be served");

  CHECK(run("bohm restore data mended --until " + std::to_string(ts)).code == 2);
  output("bohm restore data mended --until " + std::to_string(ts - 1));
  configure("directory: mended");
  serve();
  CHECK(counted() == "10");
}

TEST_CASE_FIXTURE(Stored, "an older checkpoint stands in for a damaged one, if nothing is lost") {
  serve();
  note("in each checkpoint");
  output("bohm checkpoint");
  const std::string older = newest("checkpoint");
  const std::string older_log = newest("log");
  count(1, 10);
  output("bohm checkpoint");
  count(11, 20);
  kill();
  const std::string newer = newest("checkpoint");
  REQUIRE(newer != older);

  SUBCASE("it stands in") {
    SUBCASE("for one with a wrong bit") { damage(newer, "in each checkpoint"); }
    SUBCASE("for one cut short") { output("truncate -s -1 " + newer); }
    const Result verdict = run("bohm verify data");
    CHECK(verdict.code == 1);
    CHECK_CONTAINS(verdict.out, "damaged: it can be served");
    serve();
    CHECK(counted() == "20");
    CHECK_CONTAINS(output("bohm dump notes"), "in each checkpoint");
    CHECK_CONTAINS(kill(), file_name(newer));
  }
  SUBCASE("it is damaged too") {
    damage(newer, "in each checkpoint");
    damage(older, "in each checkpoint");
    const std::string complaint = refusal();
    CHECK_CONTAINS(complaint, file_name(newer));
    CHECK_CONTAINS(complaint, "offset");
    CHECK_CONTAINS(complaint, "backup");
  }
  SUBCASE("a segment after it is missing") {
    damage(newer, "in each checkpoint");
    output("rm " + older_log);
    CHECK_CONTAINS(refusal(), file_name(older_log));
  }
  SUBCASE("the last segment is missing") {
    const std::string last = newest("log");
    output("rm " + last);
    CHECK_CONTAINS(refusal(), file_name(last));
    CHECK(run("bohm verify data").code == 1);
  }
  SUBCASE("both are missing") {
    output("rm data/checkpoint-*");
    CHECK_CONTAINS(refusal(), "missing");
  }
}

TEST_CASE_FIXTURE(Stored, "a file of a newer format is refused by name") {
  serve();
  count(1, 10);
  CHECK(stop(SIGTERM).code == 0);
  std::string file;
  SUBCASE("a checkpoint") { file = newest("checkpoint"); }
  SUBCASE("a segment") { file = newest("log"); }

  std::string bytes = read(file);
  bytes.at(8) = 77;
  const std::uint64_t checksum = XXH3_64bits(bytes.data(), 56);
  std::memcpy(&bytes.at(56), &checksum, sizeof checksum);
  write(file, bytes);
  const std::string complaint = refusal();
  CHECK_CONTAINS(complaint, file_name(file));
  CHECK_CONTAINS(complaint, " 77");
  CHECK_CONTAINS(complaint, "newer");
  CHECK(run("bohm verify data").code != 0);
}

TEST_CASE_FIXTURE(Stored, "a full disk gives no false answer and no gap, and a restart mends it") {
  serve();
  save("outcomes", count(1, 10) + "\n");
  const rlimit full{64U << 10U, 64U << 10U};
  REQUIRE(::prlimit(server->pid(), RLIMIT_FSIZE, &full, nullptr) == 0);
  CHECK(run(counting(11, 5000) + " | bohm call --file - >> outcomes").code == 3);
  output(R"(cut -d '"' -f 4 outcomes | uniq | xargs | grep -Ex 'committed unknown( refused)?')");
  const std::string committed = output("grep -c committed outcomes");

  CHECK_CONTAINS(expect_outcome("add 2 1", "refused", "storage_failed"), "File too large");
  CHECK_CONTAINS(output("bohm status"), "failed, so writes are refused");
  expect_error("bohm checkpoint", 1, "File too large");
  CHECK(counted() == committed);
  CHECK(output("bohm dump accounts") == R"({"id":1,"balance":)" + committed + "}");
  output("bohm backup copy");
  SUBCASE("a kill") { kill(); }
  SUBCASE("a clean stop") { CHECK(stop(SIGTERM).code == 0); }

  serve();
  CHECK(std::stoi(counted()) <= std::stoi(output("grep -vc refused outcomes")));
  CHECK(count(1, 5000).starts_with(output("grep committed outcomes")));
  CHECK(counted() == "5000");
  kill();
  configure("directory: copy");
  serve();
  CHECK(counted() == committed);
}

TEST_CASE_FIXTURE(Stored, "a directory that a server is using is refused to everyone else") {
  serve();
  count(1, 10);
  save("second.yaml", "{listen: '127.0.0.1:0', storage: {directory: ./data/}}");
  for (const char* command : {"timeout 60 bohm serve second.yaml", "bohm verify data",
                              "bohm restore data new --until 1", "bohm backup data"}) {
    expect_error(command, 2, "in use");
  }
  kill();
  serve();
  CHECK(counted() == "10");
}

TEST_CASE_FIXTURE(Stored, "data that filled the memory limit restarts under it") {
  configure("directory: data", "memory_limit: 64MiB");
  serve();
  const std::string first = count(1, 1);
  output(R"sh(
    text=$(printf '%8000s')
    for ((name = 0; name < 16000; name += 1000)); do
      seq $name $((name + 999)) |
        sed 's/.*/{"procedure":"put","args":["notes",{"name":"&","text":"'"$text"'"}]}/' |
        bohm call --file - >> outcomes || exit 0
    done
    exit 1)sh");
  CHECK_CONTAINS(output("grep -m 1 refused outcomes"), "memory_limit");
  const std::string last =
      std::to_string(std::stoi(output("grep -n committed outcomes | tail -n 1")) - 1);

  // From the log, and then from a checkpoint.
  for (const int signal : {SIGKILL, SIGTERM}) {
    stop(signal);
    serve();
    CHECK(result_of("get notes " + last).size() > 8000);
    CHECK(count(1, 1) == first);
  }
  CHECK(output("bohm dump notes | wc -l") == output("grep -c committed outcomes"));
  CHECK(result_of("delete notes 0") == "null");
  kill();
}

struct StoredWithPlugin : Stored {
  StoredWithPlugin() {
    output("cp '" BOHM_FRAGILE_PLUGIN "' fragile.so; sed -i 's/app.lua/&, fragile.so/' app.yaml");
    serve();
    count(1, 10);
    ts = std::stoi(ts_of("fragile"));
  }

  int ts = 0;
};

TEST_CASE_FIXTURE(StoredWithPlugin, "a plugin's crash names the call, and the way past it works") {
  SUBCASE("in a replay") {
    kill();
    const Result verdict = run("ulimit -c 0; FAULT=crash bohm verify data");
    CHECK(verdict.code != 0);
    CHECK_CONTAINS(verdict.err, "fragile.so");
    launch("FAULT=crash");
  }
  SUBCASE("while serving") {
    CHECK(stop(SIGTERM).code == 0);
    serve("FAULT=crash");
    ts = std::stoi(ts_of("add 1 0")) + 1;
    const Result call = run("bohm call fragile");
    CHECK(call.code == 3);
    CHECK_CONTAINS(call.out, R"("status":"unknown")");
  }
  const Result crash = stop(0);
  CHECK(crash.code != 0);
  CHECK_CONTAINS(crash.err, "fragile.so");
  CHECK_CONTAINS(crash.err, "ts " + std::to_string(ts));
  CHECK_CONTAINS(crash.err, "--until " + std::to_string(ts - 1));

  output("FAULT=crash bohm restore data mended --until " + std::to_string(ts - 1));
  configure("directory: mended");
  serve("FAULT=crash");
  CHECK(counted() == "10");
}

TEST_CASE_FIXTURE(StoredWithPlugin, "a replay that gives another outcome stops, and says where") {
  for (int call = 11; call <= 15; ++call) count(call, call);
  kill();
  const Result verdict = run("FAULT=differ bohm verify data");
  CHECK(verdict.code == 1);
  CHECK_CONTAINS(verdict.out, std::to_string(ts));
  expect_error("FAULT=differ timeout 60 bohm serve topology.yaml", 2, "outcome");
  serve();
  CHECK(counted() == "15");
}

TEST_CASE_FIXTURE(StoredWithPlugin, "a signal ends a long recovery at once, and loses nothing") {
  count(11, 20);
  kill();
  for (const int signal : {SIGTERM, SIGINT, SIGKILL}) {
    launch("FAULT=stall");
    REQUIRE(server->read_line() == "stalled");
    CHECK(stop(signal).code == (signal == SIGKILL ? 128 + SIGKILL : 0));
  }
  serve();
  CHECK(counted() == "20");
}

}  // namespace
}  // namespace bohm::test
