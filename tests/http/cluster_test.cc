#include <doctest/doctest.h>

#include "tests/cluster/etcd_server.h"
#include "tests/http/web.h"
#include "tests/support/eventually.h"

namespace bohm::test {
namespace {

std::string member_of(const schema::Address& etcd) {
  return "storage: {directory: data}\ncluster: {name: web, etcd: [" + etcd.to_string() + "]}\n";
}

TEST_CASE("a follower says where the leader is, or that there is none") {
  EtcdServer etcd;
  Web first;
  first.serve(member_of(etcd.address()));
  const std::string key = "-H 'Idempotency-Key: once' ";
  REQUIRE(eventually([&] { return first.post(add_one, key).status == 200; }));
  Web second;
  second.serve(member_of(etcd.address()));
  REQUIRE(eventually([&] { return second.get("/healthz").status == 200; }));

  BareClient client(second.http);
  for (const std::string& body : {std::string(add_one), list_of(add_one, 2)}) {
    const HttpReply sent_on = client.ask(call_request(body));
    check_refusal(sent_on, 307, "not_leader");
    CHECK_CONTAINS(sent_on.head, "Location: http://" + first.http.to_string() + "/v1/call\r\n");
  }
  CHECK_CONTAINS(second.post(add_one, "--location").body, R"("result":2})");

  CHECK(first.metric(R"(bohm_role{role="leader"})") == 1);
  CHECK(second.metric(R"(bohm_role{role="leader"})") == 0);
  CHECK(second.metric(R"(bohm_role{role="follower"})") == 1);
  CHECK(eventually([&] {
    return second.metric("bohm_ts") == first.metric("bohm_ts") &&
           second.metric("bohm_cluster_lag") == 0;
  }));
  second.save("metrics", second.get("/metrics").body);
  second.output("promtool check metrics < metrics && grep -q '^bohm_cluster_server_lag{' metrics");

  CHECK(first.stop().code == 0);
  REQUIRE(eventually([&] { return second.post(add_one, key).status == 200; }));
  CHECK_CONTAINS(client.ask(call_request(add_one)).body, R"("result":3})");

  etcd.kill(0);
  REQUIRE(eventually(
      [&] { return second.get("/healthz").body.find("no_leader") != std::string::npos; }));
  HttpReply refused;
  REQUIRE(eventually([&] {
    refused = client.ask(call_request(add_one));
    return refused.body.find("no_leader") != std::string::npos;
  }));
  check_refusal(refused, 503, "no_leader");
  CHECK_CONTAINS(refused.head, "Retry-After: 1\r\n");
}

TEST_CASE_FIXTURE(Web, "a server that is still starting says so") {
  const Port no_etcd;
  const Port own;
  http = own.address();
  launch("http: " + http.to_string() + '\n' + member_of(no_etcd.address()));
  REQUIRE(eventually([&] { return get("/healthz").status != 0; }));
  check_refusal(get("/healthz"), 503, "not_ready", "starting");
  check_refusal(post(add_one), 503, "not_ready");
}

}  // namespace
}  // namespace bohm::test
