#include <doctest/doctest.h>

#include <csignal>

#include "tests/cli/shell.h"

namespace bohm::test {
namespace {

// Runs `setup`, which leaves an app.yaml, then serves that with `program`.
class PluginServer : public Shell {
 public:
  explicit PluginServer(const std::string& setup, const std::string& program = "bohm")
      : server_(launch(setup, program)) {
    const std::string ready = server_.read_line();
    if (!ready.starts_with("ready ")) FAIL(server_.finish().err);
    address = ready.substr(ready.find(' ') + 1);
  }
  ~PluginServer() {
    server_.signal(SIGTERM);
    const Result result = server_.finish();
    CHECK_MESSAGE(result.code == 0, result.err);
  }

  [[nodiscard]] std::string call(const std::string& words) const {
    const Result result = run("bohm call " + words);
    return result.out + result.err;
  }

 private:
  [[nodiscard]] Process launch(const std::string& setup, const std::string& program) const {
    output(setup);
    save("topology.yaml",
         "{listen: '127.0.0.1:0', application: app.yaml, stages: {execution: {threads: 3}}}");
    return start("exec " + program + " serve topology.yaml");
  }

  Process server_;
};

constexpr const char* copy_probe =
    "cp '" BOHM_PROBE_PLUGIN "' probe.so && cp \"$SOURCE\"/tests/plugin/probe.yaml app.yaml";

TEST_CASE("the example builds by its own command against the installed header, and runs") {
  const PluginServer server("'" BOHM_CMAKE "' --install '" BOHM_PROGRAM_DIR
                            R"sh(' --prefix "$PWD/usr" &&
      cp "$SOURCE"/examples/plugin/{app.yaml,limiter.cc} . &&
      CPLUS_INCLUDE_PATH=usr/include sh -c "$(grep -o 'c++ .*' app.yaml)")sh",
                            "usr/bin/bohm");
  CHECK_CONTAINS(server.call("take alice 1"), "no such bucket");
  CHECK_CONTAINS(server.call("set_limit alice 100 0"), "committed");
  CHECK_CONTAINS(server.call("take alice 30"), R"("result":70})");
  CHECK_CONTAINS(server.call("take alice 71"), "over the limit");
  CHECK_CONTAINS(server.call("take alice -1"), "at least one");
  CHECK_CONTAINS(server.call("available alice"), R"("result":70})");

  server.output(R"(bohm call put buckets \
      '{"name": "idle", "capacity": 5, "per_second": 1, "tokens": 0, "counted_us": 0}')");
  CHECK_CONTAINS(server.call("take idle 2"), R"("result":3})");
}

TEST_CASE("values and rows pass through a plugin unchanged") {
  const PluginServer server(copy_probe);
  const std::string values =
      R"([9223372036854775807,-1.5,true,null,"","é",[],[[1,[2]],{"a":{"b":[3]},"c":"d"},4]])";
  server.save("call.jsonl", R"({"procedure":"echo","args":)" + values + "}\n");
  CHECK_CONTAINS(server.call("--file call.jsonl"), R"("result":)" + values + "}");

  CHECK_CONTAINS(server.call("relabel 5"), R"("result":{"id":5,"count":7,"label":"first"})");
  CHECK_CONTAINS(server.call("get things 5"), R"("result":null)");
  CHECK_CONTAINS(server.call("relabel five"), "bad_arguments");
  server.output(
      R"(bohm call stamp | grep -E '"ts":([0-9]+),"result":\{"ts":\1,"us":[0-9]{16},"die":[1-6]\}')");
}

TEST_CASE("a plugin's mistake ends that call alone, with no effect") {
  const PluginServer server(copy_probe);
  for (const auto& [how, outcome] : std::initializer_list<std::pair<std::string, std::string>>{
           {"throw", "probe.so: out of luck"},
           {"throw_int", "probe.so: it threw something that is not a std::exception"},
           {"keys", "probe.so: no keys today"},
           {"reject", R"("status":"rejected")"},
           {"undeclared", "undeclared_write"},
           {"column", "did you mean 'count'?"},
           {"fraction", "takes int64, not 1.5"},
           {"list_key", "takes int64, not a list"},
           {"kind", "expected int64, not string"},
           {"argument", "there is no value [1]"},
           {"unsigned", "18446744073709551615 does not fit"},
           {"absent", "a row that does not exist"},
           {"table", "another table"},
           {"ts_as_topic", "a timestamp is an int64"},
           {"ts_in_run", "k.ts is only for a key that `keys` declares"},
           {"ts_as_number", "expected int64, not k.ts"},
           {"unordered", "is a hash table"},
           {"utf8", "not UTF-8"},
           {"huge", "too_large"},
           {"cycle", "nest more than 32 deep"}}) {
    const std::string answer = server.call("misbehave " + how);
    CHECK_CONTAINS(answer, outcome);
  }
  CHECK_CONTAINS(server.call("read_only_increment 1"), R"("status":"failed")");
  CHECK_CONTAINS(server.call("get things 1"), R"("result":null)");
  CHECK_CONTAINS(server.call("misbehave not"), "committed");
}

TEST_CASE("a plugin writes rows under its timestamp, and scans them") {
  const PluginServer server(copy_probe);
  for (const std::string event : {"a 30", "b 5", "a 10", "a 20"}) {
    CHECK_CONTAINS(server.call("publish " + event), "committed");
  }
  for (const auto& [options, outcome] : std::initializer_list<std::pair<std::string, std::string>>{
           {R"("", [], [], [], false, null)", "[30,10,20,5]"},
           {R"("", ["a"], [], [], true, 2)", "[20,10]"},
           {R"("by_size", [], [10], [30], false, null)", "[10,20]"},
           {R"("", [], [], [], false, 0)", "[]"},
           {R"("", [], [], [], false, -1)", "`limit` takes a count of rows, not -1"},
           {R"("by_sise", [], [], [], false, null)", "did you mean 'by_size'?"},
           {R"("", [1], [], [], false, null)", "`prefix` is wrong"}}) {
    for (const std::string procedure : {"sizes", "read_only_sizes"}) {
      const std::string start = R"({"procedure":")" + procedure + R"(","args":[)";
      server.save("call.jsonl", start + options + "]}");
      const std::string answer = server.call("--file call.jsonl");
      CHECK_CONTAINS(answer, outcome);
    }
  }
  CHECK_CONTAINS(server.call("nest 65"), "more than 64 scans are open");
  CHECK_CONTAINS(server.call("nest 64"), R"("result":64})");
}

TEST_CASE("calls with and without keys lose no update to a hot row") {
  const PluginServer server(copy_probe);
  server.output(R"(for i in {1..300}; do
      echo '{"procedure":"increment","args":[1]}'
      echo '{"procedure":"declared_increment","args":[1]}'
      echo '{"procedure":"swallow","args":[]}'
    done | bohm call --file -)");
  CHECK_CONTAINS(server.call("get things 1"), R"("count":600,)");
}

TEST_CASE("a live change checks a plugin against the new tables, and keeps columns it never knew") {
  const PluginServer server(copy_probe);
  server.output("mkdir client && sed s/count:/total:/ app.yaml > client/app.yaml");
  const Result refused = server.run("bohm apply --allow-drop client/app.yaml");
  CHECK(refused.code != 0);
  CHECK_CONTAINS(refused.err,
                 "probe.so: procedure 'increment': table 'things' has no column 'count'");

  server.output(R"(sed 's/^      count:/      extra: {type: int64, default: 0}\n&/' app.yaml \
      > client/app.yaml && bohm apply client/app.yaml)");
  server.output(R"(bohm call put things '{"id": 1, "extra": 5}' && : > probe.so)");
  CHECK_CONTAINS(server.call("increment 1"), "committed");
  const std::string row = server.call("get things 1");
  CHECK_CONTAINS(row, R"("extra":5)");
  CHECK_CONTAINS(row, R"("count":8)");
}

TEST_CASE("a live change loads the plugin that is now at the path") {
  const PluginServer server(copy_probe);
  server.output("LC_ALL=C sed -i 's/out of luck/out of time/' probe.so");
  CHECK_CONTAINS(server.call("misbehave throw"), "out of luck");
  server.output("bohm apply app.yaml");
  CHECK_CONTAINS(server.call("misbehave throw"), "out of time");
}

}  // namespace
}  // namespace bohm::test
