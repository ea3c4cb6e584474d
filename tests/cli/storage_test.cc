// Storage as it is used from day to day: restarts, checkpoints, backups, verify and restore.
#include <doctest/doctest.h>

#include "tests/cli/stored.h"
#include "tests/support/eventually.h"

namespace bohm::test {
namespace {

TEST_CASE_FIXTURE(Stored, "a checkpoint, or a clean stop, leaves nothing to replay") {
  CHECK_CONTAINS(output("bohm check topology.yaml"),
                 "kept for 1d\nstorage    data, with a checkpoint after 256.0 MiB of log\n");
  output("test ! -e data");
  serve();
  std::string ts = note("first");
  CHECK(output("bohm checkpoint").starts_with("checkpoint at ts " + ts + ", "));
  CHECK_CONTAINS(output("bohm status"), "storage      working\ncheckpoint   at ts " + ts + "\n");

  ts = note("second");
  CHECK(stop(SIGTERM).code == 0);
  serve();
  CHECK_CONTAINS(output("bohm status --json"), R"("storage":{"checkpoint_ts":)" + ts +
                                                   R"(,"log_bytes":0,"checkpointing":false,)");
  CHECK(output("bohm dump notes | wc -l") == "2");
}

TEST_CASE_FIXTURE(Served, "without storage, a checkpoint is refused and a backup is sound") {
  expect_error("bohm checkpoint", 2, "storage");
  const std::string ts = ts_of("add 1 1");
  CHECK(output("bohm backup copy").starts_with("backup at ts " + ts + ", "));
  CHECK_CONTAINS(output("bohm verify copy"), "ok: it can be served at ts " + ts + ",");
}

TEST_CASE_FIXTURE(Stored, "disk use stays bounded while the same rows are written over and over") {
  configure("directory: data, checkpoint_after: 4KiB");
  serve();
  save("calls", R"({"procedure":"put","args":["notes",{"name":"n","text":")" +
                    std::string(100'000, 'x') + "\"}]}\n");
  output("for round in {1..20}; do cat calls{,,,,} | bohm call --file -; done");

  // Of 10 MB that were logged. A segment may be filled with zeros ahead of its use.
  CHECK(eventually([&] {
    const Result used = run("cat data/* | tr -d '\\0' | wc -c");
    return used.code == 0 && std::stoi(used.out) < 2'000'000;
  }));
  CHECK(stop(SIGTERM).code == 0);
  CHECK(output("ls data | grep -c checkpoint") == "2");
  CHECK(std::stoi(output("ls data | grep -c log")) <= 3);
}

TEST_CASE_FIXTURE(Stored, "a backup taken under load is one state, and is served as it is") {
  serve();
  count(1, 10);
  Process load = start(R"sh(
    for ((first = 11; first < 1000000; first += 200)); do
      [[ ! -e stop ]] || break
      seq $first $((first + 199)) | sed 's/.*/{"procedure":"add","args":[1,1],"id":"&"}/'
    done | bohm call --file - | tee outcomes | { read -r; echo started; cat > /dev/null; })sh");
  REQUIRE(load.read_line() == "started");
  const int answered = std::stoi(counted());
  const std::string ts =
      output("bohm backup backups/first | sed -E 's/backup at ts ([0-9]+),.*/\\1/'");
  save("stop", "");
  CHECK(load.finish().code == 0);
  expect_error("bohm backup backups/first", 2, "is not empty");
  kill();

  // It needs none of the application's files.
  CHECK_CONTAINS(output("bohm verify backups/first"), "ok: it can be served at ts " + ts + ",");
  output("rm app.yaml app.lua");
  save("topology.yaml", "listen: " + address + "\nstorage: {directory: backups/first}");
  serve();
  const int kept = std::stoi(counted());
  CHECK(kept >= answered);
  CHECK(output("awk -F '[:,}]' '$4 <= " + ts + " { last = $6 } END { print last }' outcomes") ==
        std::to_string(kept));
  CHECK(count(kept, kept) == output("sed -n " + std::to_string(kept - 10) + "p outcomes"));
  CHECK(result_of("add 1 1") == std::to_string(kept + 1));
  CHECK(kill().find("no tables") == std::string::npos);
}

TEST_CASE_FIXTURE(Shell, "a backup that is cut off, or is no checkpoint, leaves nothing behind") {
  for (const bool cut_off : {true, false}) {
    MockServer server;
    Process backup = start("bohm backup copy --server " + server.address());
    CHECK(server.receive([](schema::Request::Reader request) { return request.isBackup(); }));
    server.send(response_frame([&](schema::Response::Builder response) {
      response.setMore(cut_off);
      response.initBackup(1000);
    }));
    server.hang_up();
    CHECK(backup.finish().code == (cut_off ? 3 : 2));
    output("test ! -e copy");
  }
}

TEST_CASE_FIXTURE(Stored, "restore gives the state after any transaction, and changes no source") {
  serve();
  save("outcomes", count(1, 50) + "\n");
  kill();
  const std::string files = output("cksum data/*");

  for (const std::string call : {"1", "23", "50"}) {
    const std::string outcome = output("sed -n " + call + "p outcomes");
    const std::string ts = outcome.substr(outcome.find("ts") + 4);
    output("bohm restore data at" + call + " --until " + std::to_string(std::stoi(ts)));
    output("bohm verify at" + call);
    configure("directory: at" + call);
    serve();
    CHECK(counted() == call);
    CHECK(count(1, 50).starts_with(output("head -n " + call + " outcomes")));
    CHECK(counted() == "50");
    kill();
  }
  expect_error("bohm restore data later --until 1000", 2, "1000");
  expect_error("bohm restore data at1 --until 1", 2, "at1 is not empty");
  CHECK(run("bohm restore data data --until 1").code == 2);
  output("bohm verify data; test ! -e later");
  CHECK(output("cksum data/*") == files);
}

TEST_CASE_FIXTURE(Shell, "what is no storage directory is the user's mistake, and no fault") {
  output("mkdir empty other; touch file other/notes.txt");
  for (const std::string name : {"absent", "empty", "other", "file"}) {
    expect_error("bohm verify " + name, 2, name);
    expect_error("bohm restore " + name + " new --until 1", 2, name);
  }
  CHECK(output("find . -mindepth 1 | sort | xargs") == "./empty ./file ./other ./other/notes.txt");
}

TEST_CASE_FIXTURE(Stored, "calls are replayed with the procedures that they first ran with") {
  serve();
  CHECK(result_of("add 1 1") == "1");
  output(R"(sed -i 's/balance + amount/balance + 10 * amount/' app.lua; bohm apply app.yaml)");
  CHECK(result_of("add 1 1") == "11");
  kill();

  // A start applies the files as they are then.
  output("sed -i 's/10 \\* amount/100 * amount/' app.lua");
  serve();
  CHECK(result_of("add 1 1") == "111");
  note("kept");
  kill();

  // Unless that would lose data.
  output("sed -i '/^  notes:/,/key:/d' app.yaml; sed -i 's/100 \\* amount/amount/' app.lua");
  serve();
  CHECK(result_of("add 1 1") == "211");
  CHECK_CONTAINS(output("bohm dump notes"), "kept");
  CHECK_CONTAINS(kill(), "notes");
}

TEST_CASE_FIXTURE(Stored,
                  "a rejection is repeated after a kill, though the call would now commit") {
  serve();
  const std::string first = expect_outcome("add 1 -5 --id a", "rejected", "rejected");
  CHECK(result_of("add 1 100") == "100");
  for (const int signal : {SIGKILL, SIGTERM}) {
    stop(signal);
    serve();
    CHECK(expect_outcome("add 1 -5 --id a", "rejected", "rejected") == first);
    expect_outcome("add 1 -6 --id a", "refused", "id_reused");
  }
}

TEST_CASE_FIXTURE(Stored, "an id expires, and a replay under another keep_ids agrees on when") {
  configure("directory: data", "keep_ids: 1s");
  serve();
  CHECK(result_of("add 1 1 --id a") == "1");
  CHECK(eventually([&] { return result_of("add 1 1 --id a") == "2"; }));
  kill();
  configure("directory: data", "keep_ids: forever");
  serve();
  CHECK(counted() == "2");
}

}  // namespace
}  // namespace bohm::test
