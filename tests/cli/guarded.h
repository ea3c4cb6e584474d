// A real server with TLS and a token of each kind.
#pragma once

#include <string>

#include "client/client.h"
#include "tests/cli/stored.h"

namespace bohm::test {

class Guarded : public Stored {
 public:
  static constexpr const char* tls = "tls: {certificate: server.crt, key: server.key}\n";
  static constexpr const char* tokens = R"(tokens:
  reader: {file: reader.token, role: read}
  caller: {file: caller.token, role: call}
  shop: {file: shop.token, role: call, procedures: [add, balance]}
  admin: {file: admin.token, role: admin}
)";

  Guarded() {
    output(R"(for name in reader caller shop admin; do echo hush-hush-hush-$name > $name.token; done
      echo 'procedure "balance" { params = {"id int64"}, read_only = true,
              run = function(tx, id) return tx:get("accounts", id).balance end }
            procedure "tried" { params = {}, run = function(tx) tx:put("notes", {name = "n"}) end }
      ' >> app.lua
      sed -i 's/key: \[id\]/&\n    ordered: true/' app.yaml)");
    certify("server", "IP:127.0.0.1");
  }

  // Makes NAME.crt, which signs itself, and NAME.key.
  void certify(const std::string& name, const std::string& subject) const {
    output(
        "openssl req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -noenc -subj /CN=" + name +
        " -addext subjectAltName=" + subject + " -out " + name + ".crt -keyout " + name + ".key");
  }

  // `settings` are lines for the topology.
  void serve_with(const std::string& settings) {
    configure("directory: data", settings);
    serve();
  }

  // With 512 MiB, and for a minute, so that a limit which does not hold fails and does not hang.
  void serve_capped(const std::string& settings) {
#if defined(__SANITIZE_ADDRESS__) || defined(__SANITIZE_THREAD__)
    const std::string cap;  // Their shadow memory would count.
#else
    const std::string cap = "ulimit -d 524288; ";
#endif
    configure("directory: data", settings + "stages: {cc: {threads: 1}, execution: {threads: 1}}");
    server.emplace(script(cap + "exec timeout -k 5 60 bohm serve topology.yaml"));
    if (server->read_line() != "ready " + address) FAIL(stop(SIGTERM).err);
  }

  [[nodiscard]] static std::string secret(const std::string& token) {
    return "hush-hush-hush-" + token;
  }

  [[nodiscard]] client::Client connect(const std::string& token,
                                       client::Options options = {}) const {
    options.token = secret(token);
    options.tls = client::Tls{path("server.crt")};
    return client::Client(address, std::move(options));
  }
};

}  // namespace bohm::test
