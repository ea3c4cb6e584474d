// A server with storage, which a test starts, kills and starts again.
#pragma once

#include <doctest/doctest.h>

#include <csignal>
#include <fstream>
#include <optional>
#include <sstream>
#include <string>

#include "tests/cli/shell.h"
#include "tests/client/mock_server.h"

namespace bohm::test {

// A Shell whose topology.yaml runs tests/client's application, always on the same port.
class Stored : public Shell {
 public:
  Stored() {
    address = port_.address();
    output("cp \"$SOURCE\"/tests/client/app.{yaml,lua} .");
    configure("directory: data");
  }

  // A sanitizer's finding in the server shows as its exit code.
  ~Stored() {
    if (!server) return;
    const Result result = stop(SIGTERM);
    CHECK_MESSAGE(result.code == 0, result.err);
  }

  // `storage` is what that key holds, and `settings` are more lines.
  void configure(const std::string& storage, const std::string& settings = "") const {
    save("topology.yaml",
         "listen: " + address + "\napplication: app.yaml\nstorage: {" + storage + "}\n" + settings);
  }

  // `variables` are for its environment.
  void launch(const std::string& variables = "") {
    server.emplace(script("ulimit -c 0; " + variables + " exec bohm serve topology.yaml"));
  }

  void serve(const std::string& variables = "") {
    launch(variables);
    if (server->read_line() != "ready " + address) FAIL(stop(SIGKILL).err);
  }

  // Returns how the server ended. With 0 it must end by itself.
  Result stop(int signal) {
    server->signal(signal);
    Result result = server->finish();
    server.reset();
    return result;
  }

  // Returns the log of a server that must have been running until now.
  std::string kill() {
    const Result result = stop(SIGKILL);
    CHECK_MESSAGE(result.code == 128 + SIGKILL, result.err);
    return result.err;
  }

  // Returns the log of a server that must refuse to start, and leave its files as they are.
  std::string refusal() {
    const std::string before = output("cksum data/*");
    launch();
    const Result result = stop(server->read_line().empty() ? 0 : SIGKILL);
    CHECK_MESSAGE(result.code == 2, result.err);
    CHECK(output("cksum data/*") == before);
    return result.err;
  }

  // A command that prints the calls `first` to `last`, with ids. Made once each and in order, the
  // call N has the result N.
  [[nodiscard]] static std::string counting(int first, int last) {
    return "seq " + std::to_string(first) + " " + std::to_string(last) +
           R"( | sed 's/.*/{"procedure":"add","args":[1,1],"id":"&"}/')";
  }

  // Makes those calls, and returns their outcomes.
  std::string count(int first, int last) const {
    return output(counting(first, last) + " | bohm call --file -");
  }

  [[nodiscard]] std::string counted() const {
    return output(R"(bohm call get accounts 1 | sed -E 's/.*"balance":([0-9]+).*/\1/')");
  }

  // The last file of the data whose name starts so, as "data/NAME".
  [[nodiscard]] std::string newest(const std::string& kind) const {
    return output("ls data/" + kind + "-*[0-9] | tail -n 1");
  }

  [[nodiscard]] std::string read(const std::string& file) const {
    std::ostringstream bytes;
    bytes << std::ifstream(path(file), std::ios::binary).rdbuf();
    return bytes.str();
  }

  void write(const std::string& file, std::string_view bytes) const {
    std::ofstream(path(file), std::ios::binary) << bytes;
  }

  // Changes one bit of `file`, where it holds `text`.
  void damage(const std::string& file, std::string_view text) const {
    std::string bytes = read(file);
    bytes.at(bytes.find(text)) ^= 1;
    write(file, bytes);
  }

  // Stores `name` as it is, so that it can be found in a file. Returns the call's ts.
  std::string note(const std::string& name) const {
    return ts_of(R"(put notes '{"name": ")" + name + "\"}'");
  }

  std::optional<Process> server;

 private:
  MockServer port_{false};
};

}  // namespace bohm::test
