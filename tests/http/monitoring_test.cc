#include "actors/http/monitoring.h"

#include <doctest/doctest.h>

#include "tests/http/web.h"

namespace bohm::test {
namespace {

constexpr const char* check_metrics = "promtool check metrics < metrics";

TEST_CASE_FIXTURE(Web, "/metrics passes promtool, and counts the calls of both ports") {
  serve("storage: {directory: data}\nmemory_limit: 256MiB\n");
  CHECK(post(list_of(add_one, 3)).status == 200);
  CHECK(result_of("add 1 1") == "4");
  CHECK(post(R"({"procedure":"add","args":[1,-9]})").status == 409);
  CHECK(post(R"({"procedure":"crash"})").status == 500);
  CHECK(post(R"({"procedure":"x\"} 1\nforged 1"})").status == 404);

  const HttpReply page = get("/metrics");
  CHECK_CONTAINS(page.head, "Content-Type: text/plain; version=0.0.4");
  CHECK(page.body.find("forged") == std::string::npos);
  save("metrics", page.body);
  output(check_metrics);

  CHECK(metric(R"(bohm_calls_total{procedure="add",status="committed"})") == 4);
  CHECK(metric(R"(bohm_calls_total{procedure="add",status="rejected"})") == 1);
  CHECK(metric(R"(bohm_calls_total{procedure="crash",status="failed"})") == 1);
  CHECK(metric(R"(bohm_calls_total{procedure="",status="refused"})") == 1);
  CHECK(metric(R"(bohm_call_duration_seconds_bucket{kind="sequenced",le="+Inf"})") == 7);
  CHECK(metric("bohm_batch_size_sum") == 6);
  CHECK(metric("bohm_ts") == 6);
  CHECK(metric(R"(bohm_role{role="single"})") == 1);
  CHECK(metric(R"(bohm_stage_threads{stage="cc"})") == 1);
  CHECK(metric(R"(bohm_stage_queued_calls{stage="log"})") == 0);
  CHECK(metric("bohm_versions") >= 1);
  CHECK(metric("bohm_memory_limit_bytes") == 256 << 20);
  CHECK(metric("bohm_log_sync_seconds_count") >= 4);

  CHECK(output(R"(sed -n 's/^# TYPE \([a-z_]*\) .*/\1/p' metrics |
    while read -r name; do grep -q "\`$name\`" "$SOURCE"/docs/monitoring.md || echo "$name"; done)")
            .empty());
}

TEST_CASE_FIXTURE(Web, "a label stays text, whatever it holds") {
  client::ServerStatus status;
  status.cluster = client::ServerStatus::Cluster{};
  status.cluster->servers.push_back({"a\"} 1\nforged \\", 2});
  status.sequenced_seconds.counts = status.snapshot_seconds.counts = {0};
  status.batch_sizes.counts = {0};
  const std::string page = actors::http::metrics_of(status, 0).body;
  CHECK_CONTAINS(page, R"(bohm_cluster_server_lag{server="a\"} 1\nforged \\"} 2)");
  save("metrics", page);
  output(check_metrics);
}

TEST_CASE_FIXTURE(Web, "/healthz says whether the server can take writes") {
  serve();
  CHECK(get("/healthz").body == "{\"status\":\"ok\",\"role\":\"single\"}\n");
  CHECK(get("/healthz", "--head").status == 200);

  client::ServerStatus status;
  status.storage = client::ServerStatus::Storage{};
  status.storage->failure = "cannot write /private/data";
  const actors::http::Reply reply = actors::http::health_of(status);
  CHECK(reply.status == 503);
  CHECK(reply.body.find("private") == std::string::npos);
}

}  // namespace
}  // namespace bohm::test
