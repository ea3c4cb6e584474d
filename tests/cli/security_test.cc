// TLS, tokens and the limits on connections, as an operator and the clients meet them.
#include <doctest/doctest.h>

#include <array>
#include <chrono>
#include <functional>
#include <list>
#include <thread>

#include "client/dialer.h"
#include "client/response.h"
#include "tests/cli/guarded.h"
#include "tests/support/eventually.h"

namespace bohm::test {
namespace {

using namespace std::chrono_literals;
using client::Client;
using client::List;
using client::Map;

const std::string both = std::string(Guarded::tls) + Guarded::tokens;
constexpr std::array token_names{"reader", "caller", "shop", "admin"};

// Does something, and returns "ok" or the code of its refusal.
using Attempt = std::function<std::string(Client&)>;

Attempt calling(const char* procedure, const List& arguments,
                const client::CallOptions& options = {}) {
  return [=](Client& client) {
    const client::Outcome outcome = client.call(procedure, arguments, options);
    if (outcome.code == "not_permitted") {
      CHECK(outcome.status == client::Status::refused);
      CHECK(outcome.ts == 0);
    }
    return outcome.committed() ? "ok" : outcome.code;
  };
}

Attempt asking(const std::function<void(Client&)>& ask) {
  return [=](Client& client) -> std::string {
    try {
      ask(client);
      return "ok";
    } catch (const client::Error& error) {
      return error.code();
    }
  };
}

TEST_CASE_FIXTURE(Guarded, "each role may do what it is for, and the rest uses up no ts") {
  serve_with(both + "history: forever");
  Client admin = connect("admin");
  const std::uint64_t past = admin.call("add", {1, 5}).ts;
  const std::vector<client::File> files{{"app.yaml", read("app.yaml")},
                                        {"app.lua", read("app.lua")}};
  const auto ignore = [](const auto&) {};

  struct Rule {
    std::string_view allowed;  // The first letters of the tokens.
    Attempt attempt;
    std::string_view then = "ok";
  };
  const std::vector<Rule> rules{
      {"rca", calling("get", {"accounts", 1})},
      {"rca", calling("get", {"accounts", 1}, {.id = "get"})},
      {"rca", calling("get", {"accounts", 1}, {.at = past})},
      {"rca", calling("scan", {"accounts", Map{}})},
      {"rcsa", calling("balance", {1})},
      {"rcsa", calling("balance", {1}, {.at = past})},
      {"rcsa", calling("balance", {1}, {.id = "balance"})},
      {"csa", calling("add", {1, 1})},
      {"csa", calling("add", {1, 1}, {.unordered = true, .id = "add"})},
      {"csa", calling("add", {1, 1}, {.at = past}), "not_read_only"},
      {"csa", calling("add", {"one"}), "bad_arguments"},
      {"ca", calling("put", {"notes", Map{{"name", "a"}}})},
      {"ca", calling("delete", {"notes", "a"})},
      {"ca", calling("tried", {})},
      {"ca", calling("echo", {1})},
      {"rca", calling("ad", {}), "no_such_procedure"},
      {"rca", calling("", {}, {.at = past}), "no_such_procedure"},
      {"rcsa", asking([](Client& c) { (void)c.describe(); })},
      {"rca", asking([](Client& c) { (void)c.status(); })},
      {"rca", asking([&](Client& c) { c.dump("accounts", ignore); })},
      {"rca", asking([&](Client& c) { c.dump("accounts", ignore, {.at = past}); })},
      {"rca", asking([&](Client& c) { c.dump("nothing", ignore); }), "no_such_table"},
      {"a", asking([](Client& c) { c.scale({.cc = 1}); })},
      {"a", asking([](Client& c) { c.checkpoint(); })},
      {"a", asking([&](Client& c) { c.backup(ignore); })},
      {"a", asking([&](Client& c) { c.apply(files, {.dry_run = true}); })},
      {"a", asking([&](Client& c) { c.apply(files); })},
  };
  for (const std::string token : token_names) {
    Client client = connect(token);
    for (const Rule& rule : rules) {
      CAPTURE(token);
      CAPTURE(&rule - rules.data());
      if (rule.allowed.find(token[0]) != std::string_view::npos) {
        CHECK(rule.attempt(client) == std::string(rule.then));
        continue;
      }
      const std::uint64_t before = admin.call("echo", {0}).ts;
      CHECK(rule.attempt(client) == "not_permitted");
      CHECK(admin.call("echo", {0}).ts == before + 1);
    }
  }
}

TEST_CASE_FIXTURE(Guarded, "a call is checked whatever shares its request, and after an apply") {
  serve_with(both);
  Client admin = connect("admin");
  REQUIRE(admin.call("add", {1, 5}).committed());
  for (const std::string token : {"reader", "shop"}) {
    for (const bool past : {false, true}) {
      Client client = connect(token);
      const client::CallOptions options{.at =
                                            past ? std::optional(admin.status().ts) : std::nullopt};
      for (int made = 0; made < 200; ++made) {
        const bool allowed = made % 3 == 0;
        const auto check = [=](client::Outcome&& outcome) {
          CHECK((outcome.code == "not_permitted") != allowed);
        };
        client.call_async(allowed ? "balance" : "echo", {1}, check, options);
      }
    }
  }

  Client reader = connect("reader");
  CHECK(reader.call("balance", {1}).result == 5);
  output("sed -i 's/read_only = true,//' app.lua");
  admin.apply(
      std::vector<client::File>{{"app.yaml", read("app.yaml")}, {"app.lua", read("app.lua")}});
  CHECK(reader.call("balance", {1}).code == "not_permitted");
}

TEST_CASE_FIXTURE(Guarded, "each token has its own ids, which outlast a crash and a checkpoint") {
  serve_with(both);
  const std::string disguised("caller\0order", 12);
  const std::string longest(256, 'i');
  for (const int signal : {SIGKILL, SIGTERM, 0}) {
    CAPTURE(signal);
    std::int64_t balance = 0;
    for (const char* token : {"caller", "shop", "admin"}) {
      Client client = connect(token);
      for (const std::string& id : {std::string("order"), disguised, longest}) {
        CHECK(client.call("add", {1, 1}, {.id = id}).result == ++balance);
      }
    }
    CHECK(connect("reader").call("add", {1, 1}, {.id = "order"}).code == "not_permitted");
    CHECK(connect("reader").call("get", {"accounts", 1}, {.id = "order"}).committed());
    if (signal == 0) break;
    stop(signal);
    serve();
  }
}

TEST_CASE_FIXTURE(Guarded, "a command that cannot get in says why, and no secret shows anywhere") {
  serve_with(both);
  certify("other", "IP:127.0.0.1");
  save("wrong.token", secret("nobody"));
  save("two.token", secret("admin") + " " + secret("admin"));
  save("latin.token", secret("admin") + "\xE9");
  const std::string port = address.substr(address.find(':'));
  const std::string as_admin = "bohm status --token-file admin.token ";
  struct Failure {
    std::string command;
    int code;
    std::string cause;
  };
  const std::vector<Failure> failures{
      {as_admin, 3, "this server takes only connections with TLS"},
      {as_admin + "--tls", 3, "its certificate is not trusted: self-signed"},
      {as_admin + "--tls-ca other.crt", 3, "its certificate is not trusted"},
      {as_admin + "--tls-ca server.crt --server localhost" + port, 3, "is not for localhost"},
      {as_admin + "--tls-ca none.crt", 2, "none.crt as the PEM certificates to trust: No such"},
      {as_admin + "--tls-ca admin.token", 2, "cannot use admin.token as the PEM certificates"},
      {"bohm status --tls-ca server.crt", 3, "needs a token, and the client has sent none"},
      {"bohm dump t --tls-ca server.crt --token-file wrong.token", 3, "does not know the one"},
      {"bohm status --token-file none.token", 2, "none.token"},
      {"bohm status --token-file latin.token", 2, "latin.token: this file must hold"},
      {"bohm status --token-file two.token", 2, "two.token: this file must hold"},
      {"bohm status --token=" + secret("admin"), 2, "there is no option '--token'"},
      {"bohm --token=" + secret("admin") + " status", 2, "there is no command '--token'"},
      {"bohm status --token-file /dev/null", 2, "/dev/null"}};
  for (const Failure& failure : failures) {
    CAPTURE(failure.command);
    const Result result = run(failure.command);
    CHECK(result.code == failure.code);
    CHECK_CONTAINS(result.err, failure.cause);
    CHECK((result.out + result.err).find("hush") == std::string::npos);
  }

  for (const char* options : {"", "--tls-ca server.crt --token-file wrong.token"}) {
    CAPTURE(options);
    CHECK(run("bohm call tried " + std::string(options)).code == 3);
    CHECK(run(counting(1, 3) + " | bohm call --file - " + options).code == 3);
  }

  const std::string shown =
      output(R"(export BOHM_TLS_CA=server.crt BOHM_TOKEN=$(cat admin.token)$'\r'
      bohm call add 1 5 --id a && bohm status --json && bohm check topology.yaml && bohm backup copy &&
      BOHM_TLS_CA= SSL_CERT_FILE=server.crt bohm describe --tls)");
  CHECK_CONTAINS(shown, "tls        certificate server.crt, key server.key\n");
  CHECK_CONTAINS(shown, "token      shop, role call, only add, balance\n");
  CHECK_CONTAINS(shown, "clients    at most 10000 connections, each closed after 1h idle\n");
  const std::string refusal = expect_outcome(
      "add 1 5 --tls-ca server.crt --token-file reader.token", "refused", "not_permitted");
  CHECK((shown + refusal + stop(SIGTERM).err).find("hush") == std::string::npos);
  CHECK(run("grep -r hush data copy").code == 1);
}

TEST_CASE_FIXTURE(Guarded, "a plain server takes any token, and TLS to it is an error") {
  serve_with("");
  CHECK(result_of("add 1 5 --token-file reader.token") == "5");
  expect_error("bohm status --tls-ca server.crt", 3, "it does not use TLS");
  stop(SIGTERM);

  certify("server", "DNS:localhost");
  serve_with(tls);
  expect_error("bohm status --tls-ca server.crt", 3, "its certificate is not for 127.0.0.1");
  const std::string port = address.substr(address.find(':'));
  CHECK(result_of("add 1 5 --tls-ca server.crt --server localhost" + port) == "10");
}

TEST_CASE_FIXTURE(Guarded, "check refuses wrong TLS files with their line, and doubts a name") {
  certify("other", "IP:127.0.0.1");
  output("openssl pkey -in server.key -aes128 -passout pass:words -out locked.key");
  for (const auto& [files, cause] : std::vector<std::pair<std::string, std::string>>{
           {"certificate: server.key, key: server.key", "server.key as a PEM certificate"},
           {"certificate: server.crt, key: other.key", "other.key as that certificate's PEM key"},
           {"certificate: server.crt, key: locked.key", "with no passphrase"},
           {"certificate: server.crt, key: none.key", "none.key"},
           {"certificate: server.crt, key: server.key, ca: server.key",
            "server.key as PEM certificates"},
           {"certificate: server.crt", "'key' is missing"}}) {
    save("bad.yaml", "\ntls: {" + files + "}");
    expect_error("bohm check bad.yaml", 2, "bad.yaml:2: tls");
    expect_error("bohm check bad.yaml", 2, cause);
  }
  save("typo.yaml", "tokens: {shop: {file: shop.token, role: call, procedures: [get, pay]}}");
  CHECK(output("bohm check typo.yaml | grep warning") ==
        "warning    the token shop names pay, and there is no such procedure");
  save("clear.yaml", "listen: 0.0.0.0:1\ntokens: {shop: {file: shop.token, role: call}}");
  CHECK_CONTAINS(output("bohm check clear.yaml"), "warning    without 'tls', secrets and data");
}

TEST_CASE_FIXTURE(Guarded, "much traffic passes TLS whole and in order, also to a slow reader") {
  serve_capped(both);
  Client client = connect("caller");
  const auto text = [](int number) {
    return std::string(number * 7919 % 100000, static_cast<char>('a' + number % 26));
  };
  constexpr int notes = 300;
  int answered = 0;
  for (int number = 0; number < notes; ++number) {
    const std::string name = std::to_string(number);
    client.call_async("put", {"notes", Map{{"name", name}, {"text", text(number)}}}, [](auto&&) {});
    client.call_async("get", {"notes", name}, [&](client::Outcome&& outcome) {
      if (answered == 0) std::this_thread::sleep_for(100ms);
      CHECK((outcome.result.at("text") == text(answered++)));
    });
  }
  std::int64_t balance = 0;
  bool in_order = true;
  for (int made = 0; made < 20000; ++made) {
    client.call_async("add", {1, 1},
                      [&](auto&& outcome) { in_order &= outcome.result == ++balance; });
  }
  client.wait();
  CHECK(in_order);
  CHECK((client.call("echo", {std::string(1U << 20U, 'e')}).result == std::string(1U << 20U, 'e')));

  int rows = 0;
  client.dump("notes", [&](const client::Rows& piece) {
    if (rows == 0) std::this_thread::sleep_for(100ms);
    for (const List& row : piece.rows) {
      rows += row[1] == text(std::stoi(std::string(row[0].as_string()))) ? 1 : 0;
    }
  });
  CHECK(rows == notes);
}

TEST_CASE_FIXTURE(Guarded, "neither end of TLS is hurt when the other vanishes under its writes") {
  serve_with(both);
  const std::string large(1U << 20U, 'x');
  const auto flood = [&](Client& client) {
    for (int made = 0; made < 12; ++made) client.call_async("echo", {large}, [](auto&&) {});
  };
  Client leaving = connect("caller");
  flood(leaving);
  leaving.close();

  Client left = connect("caller", {.reconnect_timeout = {}});
  CHECK(left.call("add", {1, 1}).committed());
  server->signal(SIGSTOP);
  flood(left);
  kill();
  CHECK(left.call("add", {1, 1}).code == "not_sent");
}

// Sends bytes that the client library never would.
class Raw {
 public:
  Raw(const std::string& address, const std::string& token, const std::optional<client::Tls>& tls)
      : socket_(client::Dialer(address, 20s, {}, {}, token, tls).dial()) {
    socket_.limit_blocking(20s);
    if (!token.empty()) REQUIRE(ask("") == "ok");
  }

  void send(std::string_view bytes) const { socket_.send_all(bytes); }

  // The code of the next response or of its one outcome, or else "ok" or "closed".
  std::string ask(std::string_view bytes) {
    send(bytes);
    std::string_view frame;
    while ((frame = input_.next_frame()).empty()) {
      const ssize_t count = socket_.receive(input_.space(), 0);
      REQUIRE((count >= 0 || errno != EAGAIN));
      if (count <= 0) return "closed";
      input_.filled(count);
    }
    client::Response response(frame);
    if (response.is_error()) return response.error().code();
    if (bytes.empty()) return "ok";
    const client::Outcome outcome = response.outcome(response.outcomes(), 0);
    return outcome.committed() ? "ok" : outcome.code;
  }

 private:
  client::Socket socket_;
  client::FrameBuffer input_;
};

std::string frame_header(std::size_t bytes) {
  const std::array<std::uint32_t, 2> table{0, static_cast<std::uint32_t>(bytes / 8)};
  return {reinterpret_cast<const char*>(table.data()), sizeof table};
}

std::string nested_call(unsigned depth) {
  capnp::MallocMessageBuilder message(8 * depth + 64);
  auto call = message.initRoot<schema::Request>().initCalls(1)[0];
  call.setProcedure("echo");
  auto value = call.initArgs(1)[0];
  for (unsigned level = 0; level < depth; ++level) value = value.initList(1)[0];
  value.setInt64(1);
  const auto words = capnp::messageToFlatArray(message);
  return {words.asChars().begin(), words.asChars().size()};
}

TEST_CASE_FIXTURE(Guarded, "requests are limited in size and nesting" * doctest::timeout(60)) {
  serve_capped(both);
  const client::Tls trusted{path("server.crt")};
  constexpr std::size_t most = schema::MAX_REQUEST_BYTES;

  // Together they claim more than the server's memory, and send a little of it.
  std::list<Raw> claims;
  for (int count = 0; count < 80; ++count) {
    claims.emplace_back(address, secret("caller"), trusted).send(frame_header(most) + "a little");
  }
  CHECK(Raw(address, "", trusted).ask(frame_header(4096 + 8)) == "unauthenticated");
  CHECK(Raw(address, "", trusted).ask(frame_header(most) + std::string(most, '\0')) ==
        "unauthenticated");

  Raw raw(address, secret("caller"), trusted);
  CHECK(raw.ask(nested_call(schema::MAX_VALUE_DEPTH)) == "ok");
  CHECK(raw.ask(nested_call(schema::MAX_VALUE_DEPTH + 1)) == "too_large");
  CHECK(raw.ask(nested_call(50000)) == "too_large");
  CHECK(raw.ask(frame_header(most) + std::string(most, '\0')) == "bad_request");
  CHECK(raw.ask(frame_header(most + 8)) == "bad_frame");
  CHECK(raw.ask("") == "closed");
}

TEST_CASE_FIXTURE(Guarded, "connections are limited in number" * doctest::timeout(60)) {
  const std::string limit = "connections: {max: 20}\n";
  std::optional<client::Tls> trusted;
  SUBCASE("in the clear") { serve_capped(tokens + limit); }
  SUBCASE("with TLS") {
    serve_capped(both + limit);
    trusted = {path("server.crt")};
  }
  std::list<Raw> held;
  while (held.size() < 20) held.emplace_back(address, secret("reader"), trusted);
  const std::string status =
      "bohm status --token-file admin.token" + std::string(trusted ? " --tls-ca server.crt" : "");
  expect_error(status + " --reconnect 0", 3, trusted ? "too many connections" : "can take no more");
  held.pop_back();
  CHECK(eventually([&] { return run(status).code == 0; }));
}

TEST_CASE_FIXTURE(Guarded,
                  "an idle client is closed, and goes on unharmed" * doctest::timeout(60)) {
  serve_capped(both + "connections: {idle_timeout: 100ms}\n");
  Client client = connect("caller");
  for (std::int64_t balance = 1; balance <= 3; ++balance) {
    CHECK(client.call("add", {1, 1}).result == balance);
    if (balance == 2) client.call_async("echo", {1}, [](auto&&) {});  // Now the loop watches.
    client.wait();
    CHECK(Raw(address, secret("reader"), client::Tls{path("server.crt")}).ask("") == "idle");
  }
}

TEST_CASE_FIXTURE(Guarded, "a TLS handshake is limited in time" * doctest::timeout(60)) {
  serve_capped(tls);
  Raw silent(address, "", std::nullopt);
  Raw unfinished(address, "", std::nullopt);
  unfinished.send("\x16\x03\x01");
  Client client = connect("caller");
  CHECK(silent.ask("") == "closed");
  CHECK(unfinished.ask("") == "closed");
  CHECK(client.status().connections == 1);
}

TEST_CASE_FIXTURE(Guarded, "the status counts each outcome under its procedure") {
  serve_with(both);
  Client shop = connect("shop");
  for (const int amount : {5, 5, -11}) (void)shop.call("add", {1, amount});
  (void)shop.call("add", {"one"});
  (void)shop.call("balance", {1});
  (void)shop.call("balance", {2});
  (void)shop.call("crash");
  (void)shop.call("made up");
  (void)connect("reader").call("add", {1, 1});

  const client::ServerStatus status = connect("reader").status();
  std::string counted;
  for (const auto& [name, committed, rejected, failed, refused, unknown] : status.calls) {
    if (committed + rejected + failed + refused + unknown == 0) continue;
    counted += "(" + name + ")";
    for (const std::uint64_t count : {committed, rejected, failed, refused, unknown}) {
      counted += std::to_string(count);
    }
  }
  CHECK(counted == "()00010(add)21020(balance)10100(crash)00010");
  CHECK(status.snapshot_seconds.count() == 2);
  CHECK(status.sequenced_seconds.count() == 7);
  CHECK(status.sequenced_seconds.sum > 0);
  CHECK(status.batch_sizes.count() >= 3);
  CHECK(status.storage.value().sync_seconds.count() >= 3);
}

}  // namespace
}  // namespace bohm::test
