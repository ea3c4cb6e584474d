#include "actors/http/limits.h"

#include <doctest/doctest.h>

#include <algorithm>
#include <list>

#include "tests/http/web.h"
#include "tests/support/eventually.h"

namespace bohm::test {
namespace {

using actors::http::max_body_bytes;
using actors::http::max_total_bytes_for_body;

constexpr const char* impatient = "connections: {idle_timeout: 1s}\n";
constexpr const char* http_connections = R"(bohm_connections{protocol="http"})";

std::string repeat(const std::string& part, std::size_t count) {
  std::string text;
  for (std::size_t at = 0; at < count; ++at) text += part;
  return text;
}

std::string echo_of(const std::string& json) {
  return R"({"procedure":"echo","args":[)" + json + "]}";
}

TEST_CASE_FIXTURE(Web, "connections past the limit are turned away until one ends") {
  serve("connections: {max: 3}\n");
  std::list<BareClient> clients;
  while (clients.size() < 3) CHECK(clients.emplace_back(http).ask(health_request).status == 200);
  check_refusal(BareClient(http).reply(), 503, "too_many_connections");
  CHECK(clients.front().ask(call_request(add_one)).status == 200);
  CHECK(result_of("add 1 1") == "2");
  clients.pop_back();
  CHECK(eventually([&] { return get("/healthz").status == 200; }));
}

TEST_CASE_FIXTURE(Web, "a head has a limit on its bytes, on its lines and on repeated headers") {
  serve();
  BareClient client(http);
  const std::string large = call_request(add_one, repeat("X: " + repeat("x", 160) + "\r\n", 90));
  for (int count = 0; count < 3; ++count) CHECK(client.ask(large).status == 200);
  check_refusal(client.ask(call_head("X: " + repeat("x", 17000) + "\r\n")), 431, "too_large");

  check_refusal(BareClient(http).ask("GET /" + repeat("x", 100000)), 431, "too_large");
  check_refusal(BareClient(http).ask(call_head(repeat("TE:\n", 4000))), 431, "too_large");
  check_refusal(BareClient(http).ask(call_head(repeat("TE: " + repeat("x", 150) + "\n", 90))), 431,
                "too_large");

  BareClient repeating(http);
  CHECK(repeating.ask(call_request(add_one, "TE: a\r\nTE: b\r\n")).status == 200);
  CHECK(repeating.rest().empty());
}

TEST_CASE_FIXTURE(Web, "a body has a limit on its size and its depth") {
  serve();
  std::string body = add_one;
  body.resize(max_body_bytes, ' ');
  const std::string chunked = "-H 'Transfer-Encoding: chunked'";
  CHECK(post(body).status == 200);
  CHECK(post(body, chunked).status == 200);
  check_refusal(post(body + ' '), 413, "too_large");
  check_refusal(post(body + ' ', chunked), 413, "too_large");
  check_refusal(BareClient(http).ask(call_head("Content-Length: 99999999999999999999999\r\n")), 413,
                "too_large");
  check_refusal(post(echo_of(repeat("0,", max_body_bytes / 2 - 32) + '0')), 413, "too_large");
  check_refusal(post(list_of(echo_of(list_of("0", 1000)), 400)), 413, "too_large", "binary form");

  const auto nested = [](std::size_t depth) {
    return echo_of(repeat("[", depth) + '1' + repeat("]", depth));
  };
  CHECK(post(nested(32)).status == 200);
  check_refusal(post(nested(33)), 413, "too_large", "32 deep");
  check_refusal(post(nested(1000000)), 400, "bad_request", "too deep");
  CHECK(result_of("get accounts 1") == R"({"id":1,"balance":2})");
}

TEST_CASE_FIXTURE(Web, "bodies that fill the buffers are refused, and small calls go on") {
  serve();
  const std::string unfinished =
      call_head("Content-Length: 4000000\r\n") + std::string(3000000, ' ');
  std::list<BareClient> clients;
  while (clients.size() < max_total_bytes_for_body / max_body_bytes + 8) {
    clients.emplace_back(http).send(unfinished);
  }
  const auto refused = [&] { return std::ranges::find_if(clients, &BareClient::has_news); };
  REQUIRE(eventually([&] { return refused() != clients.end(); }));
  check_refusal(refused()->reply(), 503, "memory_limit");
  CHECK(post(add_one).status == 200);

  clients.clear();
  CHECK(eventually([&] { return post(add_one + std::string(3000000, ' ')).status == 200; }));
}

TEST_CASE_FIXTURE(Web, "a client that is idle or slow is cut off") {
  serve(impatient);
  BareClient silent(http);
  BareClient idle(http);
  CHECK(idle.ask(health_request).status == 200);

  // These two never pause for long, and never finish.
  BareClient slow_head(http);
  BareClient slow_body(http);
  slow_head.send("POST /v1/call HTTP/1.1\r\nX: ");
  slow_body.send(call_head("Content-Length: 4000000\r\n") + add_one);
  REQUIRE(eventually([&] {
    if (!slow_head.has_news()) slow_head.send("x");
    if (!slow_body.has_news()) slow_body.send(" ");
    return slow_head.has_news() && slow_body.has_news();
  }));
  CHECK(slow_head.rest().empty());
  check_refusal(slow_body.reply(), 408, "bad_request", "1000 ms");
  CHECK(silent.rest().empty());
  CHECK(idle.rest().empty());
  CHECK(result_of("get accounts 1") == "null");
}

TEST_CASE_FIXTURE(Web, "a client that reads none of a huge answer costs little, and is cut off") {
  serve(impatient);
  const std::string row = R"({"name":"n","text":")" + std::string(500000, 'x') + "\"}";
  REQUIRE(eventually(
      [&] { return post(R"({"procedure":"put","args":["notes",)" + row + "]}").status == 200; }));
  BareClient client(http);
  client.send(call_request(list_of(R"({"procedure":"get","args":["notes","n"]})", 4000)));
  REQUIRE(eventually([&] { return client.has_news(); }));
  CHECK(eventually([&] { return metric(http_connections) == 1; }));
  CHECK(metric(R"(bohm_calls_total{procedure="get",status="committed"})") < 1000);
}

TEST_CASE_FIXTURE(Web, "a long read ends when its client has gone") {
  serve();
  BareClient(http).send(call_request(R"({"procedure":"endless"})"));
  CHECK(eventually([&] { return metric(http_connections) == 1; }));
  CHECK(
      eventually([&] { return post(add_one).status == 200 && metric("bohm_watermark_lag") == 0; }));
}

TEST_CASE_FIXTURE(Web, "a streamed reply that is cut short does not pass for a whole one") {
  serve();
  std::string calls = list_of(add_one, 1000);
  calls.insert(calls.size() - 1, R"(,{"procedure":"endless"})");
  BareClient client(http);
  client.send(call_request(calls));
  REQUIRE(eventually([&] { return client.has_news(); }));
  client.finish_sending();
  const std::string reply = client.rest();
  CHECK_CONTAINS(reply.substr(0, 200), "Transfer-Encoding: chunked");
  CHECK_FALSE(reply.ends_with("\r\n0\r\n\r\n"));
}

}  // namespace
}  // namespace bohm::test
