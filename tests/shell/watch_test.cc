// `bohm status --watch`: its arithmetic, its verdict, and the command itself.
#include <doctest/doctest.h>

#include <csignal>

#include "cli/watch/bottleneck.h"
#include "tests/client/mock_server.h"
#include "tests/shell/pseudo_terminal.h"

namespace bohm::test {
namespace {

using client::ServerStatus;
using doctest::Approx;
using namespace std::chrono_literals;

TEST_CASE("an interval counts only what happened in it") {
  ServerStatus before{.execution = {.threads = 2, .cpu_seconds = 50},
                      .storage = ServerStatus::Storage{.sync_seconds = {.sum = 7}},
                      .calls = {{.procedure = "a", .committed = 1000}},
                      .sequenced_seconds = {{1, 2, 4}, {900, 0, 0, 0}},
                      .batch_sizes = {{1}, {5, 5}, 900}};
  ServerStatus after = before;
  after.calls = {{.procedure = "a", .committed = 1060}, {"b", 20, 20}};
  after.sequenced_seconds.counts = {900, 80, 15, 5};
  after.batch_sizes = {{1}, {5, 9}, 1000};
  after.execution.cpu_seconds += 3;
  after.storage->sync_seconds.sum += 0.5;

  const cli::Interval interval = cli::measure(before, after, 2s).value();
  CHECK(interval.calls_per_second == std::array<double, 5>{40, 10, 0, 0, 0});
  CHECK(interval.sequenced.value().p50 == Approx(1 + 50.0 / 80));
  CHECK(interval.sequenced.value().p90 == Approx(2 + 2 * 10.0 / 15));
  CHECK(interval.sequenced.value().p99 == 4);
  CHECK(!interval.snapshot);
  CHECK(interval.mean_batch == 25);
  CHECK(interval.stages.at(3).stage.busy == 0.75);
  CHECK(interval.sync_share == 0.25);
  CHECK(!cli::measure(after, before, 2s));
}

TEST_CASE("the bottleneck is a full stage, then full cores, then the log, or else none") {
  struct Case {
    const char* name;
    const char* advice;
    std::array<double, 5> busy;  // Gateway, sequencer, cc, execution and log.
    std::uint32_t cores = 3;
    double sync_share = 0;
    bool etcd = false;
    double rate = 1000;
    std::uint64_t queue = 0;
  };
  for (const Case& each : {
           Case{"gateway", "each request", {0.95, 0.1, 0.1, 0.5, 0}},
           Case{"sequencer", "its own", {0.5, 0.9, 0.1, 0.5, 0}},
           Case{"cc", "--cc", {0.5, 0.1, 0.99, 0.9, 0}},
           Case{"execution", "--execution", {0.5, 0.1, 0.1, 0.9, 0}, 3, 1},
           Case{"log", "smaller", {0.5, 0.1, 0.1, 0.5, 0.9}, 3, 1},
           Case{"cores", "its own", {0.1, 0.4, 0.5, 0.3, 0}, 2, 1},
           Case{"cores", "more cores", {0.7, 0.2, 0.2, 0.7, 0}, 2},
           Case{"none", "in flight", {0.7, 0.4, 0.5, 0.7, 0}, 3, 0.5},
           Case{"disk", "faster disk", {0.1, 0.1, 0.1, 0.1, 0.1}, 3, 0.9},
           Case{"etcd", "etcd", {0.1, 0.1, 0.1, 0.1, 0.1}, 3, 0.9, true},
           Case{"disk", "failing", {}, 3, 0, false, 0, 40},
           Case{"none", "", {}, 3, 0, false, 0},
       }) {
    cli::Interval interval{.calls_per_second = {each.rate},
                           .stages = {{"gateway", {1, {}}},
                                      {"sequencer", {1, {0}}},
                                      {"cc", {1, {each.cores - 2}}},
                                      {"execution", {1, {each.cores - 1}}},
                                      {"log", {.threads = 1, .queue = each.queue}}},
                           .sync_share = each.sync_share,
                           .logs_to_etcd = each.etcd};
    for (std::size_t at = 0; at < each.busy.size(); ++at) {
      interval.stages[at].stage.busy = each.busy[at];
    }
    const cli::Bottleneck found = cli::find_bottleneck(interval);
    CHECK(std::string(found.name) == each.name);
    CHECK_CONTAINS(found.advice, each.advice);
  }
}

TEST_CASE("a watch redraws a terminal, fills a pipe, and ends when the server stays away") {
  Served served("tests/client", "storage: {directory: data}\n");
  const Process calls = served.start(R"(exec bohm call --reconnect 0 --file - >/dev/null < <(
      while echo '{"procedure": "add", "args": [1, 1]}'; do sleep 0.02; done))");
  Process json = served.start("exec bohm status --watch --json --reconnect 0");
  Process text = served.start("exec bohm status --watch --reconnect 0");
  PseudoTerminal terminal(served, "bohm status --watch");

  std::string line = json.read_line();
  while (line.find(R"("sequenced":null)") != std::string::npos) line = json.read_line();
  for (const char* const part : {R"("add":{"committed":)", R"("latency":{"sequenced":{"p50_us":)",
                                 R"("log":{"threads":1,)", R"("bottleneck":{"name":")"}) {
    CHECK_CONTAINS(line, part);
  }
  terminal.await("\x1b[H\x1b[Jts ");
  CHECK_CONTAINS(terminal.await("bottleneck"), "syncing");
  terminal.type("\x03");
  CHECK(terminal.exit_code() == 128 + SIGINT);
  CHECK(text.read_line().starts_with("ts "));

  CHECK(served.stop(SIGTERM).code == 0);
  CHECK(json.finish().code == 3);
  const Result result = text.finish();
  CHECK(result.code == 3);
  CHECK_CONTAINS(result.out, "\nbottleneck   ");
  CHECK(result.out.find('\x1b') == std::string::npos);
}

TEST_CASE_FIXTURE(Shell, "status shows a cluster's roles and lag, the queues and the calls") {
  const auto ask = [&](const std::string& options) {
    MockServer server;
    Process client = start("bohm status --server " + server.address() + options);
    server.receive([](schema::Request::Reader request) { CHECK(request.isStatus()); });
    server.send(response_frame([](schema::Response::Builder response) {
      auto status = response.initStatus();
      status.setRole("follower");
      status.setWatermarkLag(12);
      status.initCc().setQueue(345);
      status.initCalls(2)[0].setRejected(6);
      status.getCalls()[1].setProcedure("uncalled");
      auto cluster = status.initCluster();
      cluster.setLeader("a:1");
      cluster.setLag(7);
      auto servers = cluster.initServers(2);
      servers[0].setAddress("a:1");
      servers[1].setAddress("b:1");
      servers[1].setLag(8);
    }));
    return client.finish().out;
  };
  const std::string text = ask(" | tr -s ' '");
  for (const char* const part :
       {"role follower, lag 7; the leader is a:1\n", "watermark 12 ", "cc 0 0% 345 ",
        "leader a:1, lag 0\nfollower b:1, lag 8\n", " 0 6 0 0 0 (no such)\n"}) {
    CHECK_CONTAINS(text, part);
  }
  CHECK(text.find("uncalled") == std::string::npos);
  const std::string json = ask(" --json");
  for (const char* const part : {R"("queue":345)", R"("watermark_lag":12)", R"("rejected":6)",
                                 R"({"address":"b:1","role":"follower","lag":8})"}) {
    CHECK_CONTAINS(json, part);
  }
}

}  // namespace
}  // namespace bohm::test
