#include <doctest/doctest.h>

#include "tests/http/web.h"

namespace bohm::test {
namespace {

constexpr const char* some_tokens = R"(tokens:
  reader: {file: reader.token, role: read}
  shop: {file: shop.token, role: call, procedures: [add]}
  admin: {file: admin.token, role: admin}
)";
constexpr const char* make_tokens =
    "for name in reader shop admin; do echo hush-hush-hush-$name > $name.token; done";

std::string bearer(const std::string& name) {
  return "Authorization: Bearer hush-hush-hush-" + name;
}
std::string as(const std::string& name) { return "-H '" + bearer(name) + "' "; }

TEST_CASE_FIXTURE(Web, "nothing that a web page can send is let in") {
  serve();
  for (const char* type : {"", "text/plain", "application/x-www-form-urlencoded",
                           "multipart/form-data", "text/plain; application/json"}) {
    check_refusal(
        get("/v1/call", std::string("-H 'Content-Type:") + type + "' -d '" + add_one + "'"), 415,
        "bad_request", "application/json");
  }
  for (const char* header :
       {"Origin: https://pages.example", "Origin: null", "Origin: http://localhost",
        "Sec-Fetch-Site: cross-site", "Sec-Fetch-Site: same-origin", "Host: rebound.example:7412",
        "Host: 127.0.0.1.rebound.example", "Host: localhost.rebound.example"}) {
    CAPTURE(header);
    check_refusal(post(add_one, std::string("-H '") + header + "'"), 403, "not_permitted");
    check_refusal(get("/metrics", std::string("-H '") + header + "'"), 403, "not_permitted");
  }
  const HttpReply preflight = get("/v1/call", "-X OPTIONS -H 'Origin: https://pages.example'");
  CHECK(preflight.status == 403);
  CHECK(preflight.head.find("Access-Control") == std::string::npos);

  // The body of a request that is refused, or that takes none, must not pass for the next request.
  const std::string inner = call_request(add_one);
  const std::string length = "Content-Length: " + std::to_string(inner.size()) + "\r\n\r\n";
  for (const char* line : {"POST /v1/call HTTP/1.1\r\n", "GET /healthz HTTP/1.1\r\n"}) {
    BareClient client(http);
    CHECK(client.ask(std::string(line).append(length).append(inner)).status != 0);
    CHECK(client.rest().empty());
  }
  CHECK(result_of("get accounts 1") == "null");

  for (const char* header : {"Host: LocalHost:1", "Host: [::1]:1", "Sec-Fetch-Site: none",
                             "Content-Type: Application/JSON; charset=utf-8"}) {
    CHECK_MESSAGE(post(add_one, std::string("-H '") + header + "'").status == 200, header);
  }
}

TEST_CASE_FIXTURE(Web, "each request has the rights of its own token, which is never shown") {
  output(make_tokens);
  serve(some_tokens);
  const HttpReply nameless = post(add_one);
  check_refusal(nameless, 401, "unauthenticated", "Bearer");
  CHECK_CONTAINS(nameless.head, "WWW-Authenticate: Bearer\r\n");
  const HttpReply unknown = post(add_one, as("nobody"));
  check_refusal(unknown, 401, "unauthenticated");
  CHECK(unknown.body.find("hush") == std::string::npos);
  check_refusal(get("/metrics"), 401, "unauthenticated");
  check_refusal(get("/metrics", as("shop")), 403, "not_permitted");
  CHECK(get("/metrics", as("reader")).status == 200);
  CHECK(get("/healthz").status == 200);
  check_refusal(post(R"({"procedure":"get","args":["accounts",1]})", as("shop")), 403,
                "not_permitted");

  BareClient client(http);
  const auto add_as = [&](const std::string& name) {
    return client.ask(call_request(add_one, bearer(name) + "\r\nIdempotency-Key: same\r\n"));
  };
  CHECK_CONTAINS(add_as("admin").body, R"("result":1})");
  check_refusal(add_as("reader"), 403, "not_permitted");
  CHECK_CONTAINS(add_as("shop").body, R"("result":2})");
  CHECK(client.ask(health_request).status == 200);
  CHECK(client.ask("GET /metrics HTTP/1.1\r\n\r\n").status == 401);

  CHECK(BareClient(http).ask(call_head(bearer("admin") + "\r\nno colon\r\n")).status == 400);
  const Result result = stop();
  CHECK(result.code == 0);
  CHECK(result.err.find("hush") == std::string::npos);
}

TEST_CASE_FIXTURE(Web, "with a certificate, HTTP is only over TLS") {
  output(make_tokens);
  output(
      "openssl req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -noenc -subj /CN=bohm "
      "-addext subjectAltName=IP:127.0.0.1 -out server.crt -keyout server.key");
  serve(std::string(some_tokens) + "tls: {certificate: server.crt, key: server.key}\n");
  check_refusal(post(add_one, as("admin")), 400, "tls_required");

  BareClient garbled(http);
  garbled.send("\x16\x03\x01 is no handshake");
  garbled.finish_sending();
  CHECK(garbled.rest().find("HTTP") == std::string::npos);

  scheme = "https";
  CHECK(post(add_one, as("admin")).status == 0);
  const std::string options = as("admin") + "--cacert server.crt";
  CHECK_CONTAINS(post(add_one, options).body, R"("result":1})");
  const std::string text(1500000, 'x');
  CHECK(post(R"({"procedure":"echo","args":[")" + text + "\"]}", options)
            .body.ends_with(text + "\"}\n"));
}

TEST_CASE_FIXTURE(Web, "a server does not start on an HTTP port that is exposed or taken") {
  save("open.yaml", "listen: 127.0.0.1:0\nhttp: 0.0.0.0:0\n");
  expect_error("timeout 60 bohm serve open.yaml", 2, "allow_anonymous");
  serve();
  save("second.yaml", "listen: 127.0.0.1:0\nhttp: " + http.to_string());
  expect_error("timeout 60 bohm serve second.yaml", 2, "cannot listen on " + http.to_string());
}

}  // namespace
}  // namespace bohm::test
