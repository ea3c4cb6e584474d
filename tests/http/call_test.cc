#include <doctest/doctest.h>

#include <csignal>

#include "tests/http/web.h"
#include "tests/support/eventually.h"

namespace bohm::test {
namespace {

TEST_CASE_FIXTURE(Web, "one call gets its outcome, and a status code that fits") {
  serve();
  const HttpReply added = post(R"({"procedure":"add","args":[1,9007199254740993]})");
  CHECK(added.status == 200);
  CHECK(added.body == "{\"status\":\"committed\",\"ts\":1,\"result\":9007199254740993}\n");
  CHECK_CONTAINS(added.head, "Content-Type: application/json\r\n");

  const HttpReply rejected = post(R"({"procedure":"add","args":[2,-1]})");
  CHECK(rejected.status == 409);
  CHECK_CONTAINS(rejected.body, R"("reason":"insufficient funds")");
  CHECK(post(R"({"procedure":"crash"})").status == 500);
  check_refusal(post(R"({"procedure":"ad"})"), 404, "no_such_procedure", "'add'");
  check_refusal(post(R"({"procedure":"add","args":["x",1]})"), 400, "bad_arguments");

  CHECK(post(R"({"procedure":"put","args":["samples",{"tag":"AP8=","at":1}]})").status == 200);
  CHECK_CONTAINS(result_of("get samples AP8= 1"), R"("tag":"AP8=")");
  CHECK(post(std::string("\xEF\xBB\xBF") + add_one).status == 200);
}

TEST_CASE_FIXTURE(Web, "a request that is wrong is told why, and has no effect") {
  serve();
  check_refusal(post(""), 400, "bad_request", "empty");
  check_refusal(post("{"), 400, "bad_request", "not valid JSON");
  check_refusal(post(std::string("[") + add_one + R"(,{"procedur":"add"}])"), 400, "bad_request",
                "call 2: ");
  check_refusal(get("/"), 404, "bad_request", "/v1/call");
  check_refusal(get("/v1/call?at=1", "--json {}"), 400, "bad_request", "query");
  const HttpReply got = get("/v1/call");
  check_refusal(got, 405, "bad_request");
  CHECK_CONTAINS(got.head, "Allow: POST\r\n");

  for (const std::string& request :
       {call_head("Content-Length: x\r\n"), call_head("Content-Length: -1\r\n"),
        call_head("Content-Length: 1\r\nContent-Length: 2\r\n"), call_head("no colon\r\n"),
        call_head("Transfer-Encoding: gzip\r\n"),
        call_head("Transfer-Encoding: chunked\r\n") + "zz\r\n",
        call_request(add_one, "Transfer-Encoding: chunked\r\n")}) {
    CAPTURE(request);
    BareClient client(http);
    const HttpReply reply = client.ask(request);
    CHECK(reply.status >= 400);
    CHECK_CONTAINS(reply.body, R"("status":"refused")");
    CHECK(client.rest().empty());
  }
  check_refusal(BareClient(http).ask("BREW / HTTP/1.1\r\n\r\n"), 501, "bad_request");

  const std::string chunked = call_head("Transfer-Encoding: chunked\r\n");
  for (const std::string& request :
       {call_head("Content-Length: 1000\r\n") + add_one, chunked + "ff\r\n" + add_one,
        chunked + "20\r\n" + add_one + "\r\n"}) {
    BareClient cut_short(http);
    cut_short.send(request);
    cut_short.finish_sending();
    CHECK(cut_short.rest().find("committed") == std::string::npos);
  }
  CHECK(result_of("get accounts 1") == "null");
}

TEST_CASE_FIXTURE(Web, "a list runs in order, and gets an outcome for each call") {
  serve();
  CHECK(post("[]").body == "[]\n");
  const HttpReply mixed = post(R"([{"procedure":"add","args":[1,5],"id":"a"},
    {"procedure":"add","args":[1,-6]}, {"procedure":"add","args":[1,5],"id":"a"}])");
  CHECK(mixed.status == 200);
  CHECK(mixed.body ==
        R"([{"status":"committed","ts":1,"result":5},)"
        R"({"status":"rejected","ts":2,"reason":"insufficient funds","code":"rejected"},)"
        R"({"status":"committed","ts":1,"result":5}])"
        "\n");

  std::string calls;
  for (int at = 0; at < 3000; ++at) {
    const std::string id = at % 2 == 0 ? "" : R"(,"id":")" + std::to_string(at) + '"';
    calls.append(at == 0 ? "[" : ",").append(R"({"procedure":"add","args":[2,1])" + id + '}');
  }
  const HttpReply many = post(calls + ']');
  CHECK(many.status == 200);
  CHECK(many.body.ends_with("}]\n"));
  save("outcomes", many.body);
  CHECK(output(R"(grep -o '"result":[0-9]*' outcomes | cut -d : -f 2)") == output("seq 3000"));
}

TEST_CASE_FIXTURE(Web, "a call with an Idempotency-Key takes effect once") {
  serve();
  const std::string key = "-H 'Idempotency-Key: order-81'";
  const std::string first = post(add_one, key).body;
  CHECK(post(add_one, key).body == first);
  CHECK(output("bohm call add 1 1 --id order-81") + '\n' == first);
  check_refusal(post(R"({"procedure":"add","args":[1,2]})", key), 422, "id_reused");
  check_refusal(post(R"({"procedure":"add","args":[1,1],"id":"b"})", key), 400, "bad_request",
                "differ");
  check_refusal(post(add_one, "-H 'Idempotency-Key;'"), 400, "bad_request", "one key");
  check_refusal(post(add_one, key + ' ' + key), 400, "bad_request", "twice");
  check_refusal(post(list_of(add_one, 2), key), 400, "bad_request", "give each call an 'id'");
  check_refusal(post(add_one, "-H 'Idempotency-Key: " + std::string(257, 'k') + "'"), 413,
                "too_large");
  CHECK(result_of("get accounts 1") == R"({"id":1,"balance":1})");
}

TEST_CASE_FIXTURE(Web, "a connection takes requests that are pipelined, chunked or announced") {
  serve();
  BareClient client(http);
  client.send(call_request(add_one) + call_head("Transfer-Encoding: chunked\r\n") +
              "1\r\n{\r\n1f\r\n" + (add_one + 1) + "\r\n0\r\n\r\n" + call_request("?") +
              call_request(add_one + std::string(200, '\n')));
  CHECK_CONTAINS(client.reply().body, R"("result":1})");
  CHECK_CONTAINS(client.reply().body, R"("result":2})");
  CHECK(client.reply().status == 400);
  CHECK_CONTAINS(client.reply().body, R"("result":3})");

  CHECK(client.ask(call_head("Expect: 100-continue\r\nContent-Length: 32\r\n")).status == 100);
  CHECK_CONTAINS(client.ask(add_one).body, R"("result":4})");

  CHECK(client.ask(call_request(add_one, "Connection: close\r\n")).status == 200);
  CHECK(client.rest().empty());
}

TEST_CASE_FIXTURE(Web, "on SIGTERM, every call that took effect is answered") {
  const std::string storage = "storage: {directory: data}\n";
  serve(storage);
  BareClient idle(http);
  CHECK(idle.ask(health_request).status == 200);
  BareClient reader(http);
  reader.send(call_request(R"({"procedure":"endless"})"));

  save("body.json", list_of(add_one, 50));
  Process writer = start("curl -q -s --noproxy '*' --fail-early -f --json @body.json 'http://" +
                         http.to_string() + "/v1/call#[1-1000000]' > outcomes");
  REQUIRE(eventually([&] { return metric("bohm_ts") > 500; }));
  CHECK(stop().code == 0);
  writer.finish();
  CHECK(idle.rest().empty());
  CHECK_CONTAINS(reader.reply().body, "shutting_down");

  serve(storage);
  CHECK(result_of("get accounts 1") ==
        R"({"id":1,"balance":)" + output("grep -o committed outcomes | wc -l") + '}');
}

}  // namespace
}  // namespace bohm::test
