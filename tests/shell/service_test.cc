// What reaches a terminal, the log and the service manager.
#include <doctest/doctest.h>
#include <sys/socket.h>
#include <sys/un.h>

#include <array>
#include <csignal>

#include "tests/cli/shell.h"
#include "tests/client/mock_server.h"

namespace bohm::test {
namespace {

constexpr const char* steering = "<\x1b[2J\r\a\x7f\u009b\u2028\xe2\x80\xae\xe2\x80\xac\x9b>";
constexpr std::string_view steering_shown = R"(\u0007\u007f\u009b\u2028\u202e\u202c?>)";

void check_harmless(const std::string& text) {
  CHECK_CONTAINS(text, steering_shown);
  for (const char* const part : {"\x1b", "\r", "\a", "\x7f", "\x9b", "\u2028", "\xe2\x80\xac"}) {
    CHECK_MESSAGE(text.find(part) == std::string::npos, text);
  }
}

void answer_with_steering(schema::Request::Reader request, schema::Response::Builder response) {
  if (request.isDescribe()) {
    auto application = response.initApplication();
    application.initTables(1)[0].setName(steering);
    application.initProcedures(1)[0].setName(steering);
  } else if (request.isCalls()) {
    auto outcome = response.initOutcomes(1)[0];
    if (request.getCalls()[0].getProcedure() == "row") {
      outcome.setStatus(schema::Outcome::Kind::COMMITTED);
      auto field = outcome.initResult().initMap(1)[0];
      field.setName(steering);
      field.initValue().setString(steering);
    } else {
      outcome.initProblem().setCode(steering);
      outcome.getProblem().setReason(steering);
    }
  } else if (request.isStatus()) {
    auto status = response.initStatus();
    status.setRole(steering);
    status.initStorage().setFailure(steering);
    status.initCalls(1)[0].setProcedure(steering);
    status.getCalls()[0].setFailed(1);
    status.initTrials(1)[0].setProcedure(steering);
    auto cluster = status.initCluster();
    cluster.setName(steering);
    cluster.setLeader(steering);
    cluster.setTrouble(steering);
    cluster.initServers(1)[0].setAddress(steering);
  } else if (request.isDump()) {
    auto rows = response.initRows();
    rows.initColumns(1).set(0, steering);
    rows.initRows(1).init(0, 1)[0].setString(steering);
  } else {
    response.initError().setReason(steering);
  }
}

TEST_CASE_FIXTURE(Shell, "no text that a server sends can steer the terminal") {
  for (const std::string command :
       {"call row", "call other", "describe", "describe --json", "status", "status --json",
        "dump t", "checkpoint",
        "shell <<<$'row\\nother\\n.tables\\n.procedures\\n.status\\n.dump t'"}) {
    CAPTURE(command);
    MockServer server;
    Process client = start("BOHM_SERVER=" + server.address() + " bohm " + command + " 2>&1");
    while (server.has_request()) {
      server.send(server.receive([](schema::Request::Reader request) {
        return response_frame([&](auto response) { answer_with_steering(request, response); });
      }));
    }
    check_harmless(client.finish().out);
  }
}

TEST_CASE_FIXTURE(Shell, "a name with a line end in it cannot forge a line of the log") {
  save("topology.yaml", "listen: 127.0.0.1:0\nstorage: {directory: data}\n");
  output(R"(folder=$'data\n2030-01-01T00:00:00.000Z error: forged\e[2J\xe2\x80\xa8' &&
            mkdir "$folder" && mv topology.yaml "$folder")");
  std::string log;
  for (int run = 0; run < 2; ++run) {
    Process server = start("exec bohm serve data*/topology.yaml");
    CHECK(server.read_line().starts_with("ready "));
    server.signal(SIGTERM);
    log += server.finish().err;
  }
  CHECK_CONTAINS(log, R"(data\u000a2030-01-01T00:00:00.000Z error: forged\u001b[2J\u2028)");
  CHECK(log.find("\n2030-01-01T00:00:00.000Z") == std::string::npos);
}

TEST_CASE_FIXTURE(Shell, "a server tells its service manager when it is ready, and when it stops") {
  const kj::AutoCloseFd manager(::socket(AF_UNIX, SOCK_DGRAM | SOCK_CLOEXEC, 0));
  sockaddr_un name{.sun_family = AF_UNIX};
  path("notify").copy(name.sun_path, sizeof name.sun_path - 1);
  REQUIRE(::bind(manager, reinterpret_cast<const sockaddr*>(&name), sizeof name) == 0);
  const auto told = [&](int flags) {
    std::array<char, 256> text{};
    return std::string(::recv(manager, text.data(), text.size() - 1, flags) > 0 ? text.data() : "");
  };
  const std::string serve = "NOTIFY_SOCKET=$PWD/notify exec bohm serve topology.yaml";

  save("topology.yaml", "listen: 127.0.0.1:0\napplication: absent.yaml\n");
  CHECK(run(serve).code == 2);
  CHECK(told(MSG_DONTWAIT).empty());

  save("topology.yaml", "listen: 127.0.0.1:0\n");
  Process server = start(serve);
  CHECK(told(0) == "READY=1");
  output("bohm status --server " + server.read_line().substr(std::string_view("ready ").size()));
  server.signal(SIGTERM);
  CHECK(told(0) == "STOPPING=1");
  CHECK(server.finish().code == 0);
}

}  // namespace
}  // namespace bohm::test
