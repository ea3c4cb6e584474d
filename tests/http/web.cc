#include "tests/http/web.h"

#include <doctest/doctest.h>
#include <poll.h>

#include <array>
#include <csignal>
#include <utility>

#include "tests/cluster/port.h"

namespace bohm::test {
namespace {

HttpReply split_reply(std::string_view text) {
  const std::size_t end = text.find("\r\n\r\n");
  if (end == std::string_view::npos) return {};
  return {std::stoi(std::string(text.substr(9, 3))), std::string(text.substr(0, end + 2)),
          std::string(text.substr(end + 4))};
}

}  // namespace

Web::Web() {
  output(R"(cp "$SOURCE"/tests/client/app.{yaml,lua} .
    echo 'procedure "endless" { params = {}, read_only = true, run = function(tx)
            for id = 1, 1 << 60 do for _ = 1, 10000 do end tx:get("accounts", id) end end }' >> app.lua)");
}

// A sanitizer's finding in the server shows as its exit code.
Web::~Web() {
  if (!server) return;
  const Result result = stop();
  CHECK_MESSAGE(result.code == 0, result.err);
}

void Web::launch(const std::string& settings) {
#if defined(__SANITIZE_ADDRESS__) || defined(__SANITIZE_THREAD__)
  const std::string cap;  // Their shadow memory would count.
#else
  const std::string cap = "ulimit -d 524288; ";
#endif
  save("topology.yaml",
       "listen: 127.0.0.1:0\napplication: app.yaml\n"
       "stages: {cc: {threads: 1}, execution: {threads: 1}}\n" +
           std::string(settings.starts_with("http:") ? "" : "http: 127.0.0.1:0\n") + settings);
  server.emplace(script(cap + "exec timeout --foreground -k 20 120 bohm serve topology.yaml"));
}

void Web::serve(const std::string& settings) {
  launch(settings);
  const std::string ready = server->read_line();
  const std::size_t middle = ready.find(" http 127.0.0.1:");
  if (!ready.starts_with("ready 127.0.0.1:") || middle == std::string::npos) {
    FAIL(ready, stop().err);
  }
  address = ready.substr(6, middle - 6);
  http = schema::Address::parse(ready.substr(middle + 6));
}

Result Web::stop() {
  server->signal(SIGTERM);
  Result result = server->finish();
  server.reset();
  return result;
}

HttpReply Web::get(const std::string& route, const std::string& options) const {
  return split_reply(run("curl -q -si --noproxy '*' -m 100 -H Expect: " + options + " '" + scheme +
                         "://" + http.to_string() + route + "'")
                         .out);
}

HttpReply Web::post(const std::string& body, const std::string& options) const {
  save("body.json", body);
  return get("/v1/call", "--json @body.json " + options);
}

double Web::metric(const std::string& sample) const {
  const std::string page = get("/metrics").body;
  const std::size_t at = page.find('\n' + sample + ' ');
  REQUIRE_MESSAGE(at != std::string::npos, sample, " is not in ", page);
  return std::stod(page.substr(at + sample.size() + 2));
}

BareClient::BareClient(const schema::Address& address)
    : socket_(::socket(AF_INET, SOCK_STREAM | SOCK_CLOEXEC, 0)) {
  const sockaddr_in to = loopback_at(address.port);
  REQUIRE(::connect(socket_.get(), reinterpret_cast<const sockaddr*>(&to), sizeof to) == 0);
}

bool BareClient::send(std::string_view bytes) {
  return ::send(socket_.get(), bytes.data(), bytes.size(), MSG_NOSIGNAL) == std::ssize(bytes);
}

HttpReply BareClient::reply() {
  while (unread_.find("\r\n\r\n") == std::string::npos) {
    if (!read_more()) return {};
  }
  HttpReply found = split_reply(unread_);
  const std::size_t label = found.head.find("Content-Length: ");
  const std::size_t length = label == std::string::npos ? 0 : std::stoul(&found.head[label + 16]);
  const std::size_t start = found.head.size() + 2;
  while (unread_.size() < start + length) {
    if (!read_more()) return {};
  }
  found.body = unread_.substr(start, length);
  unread_.erase(0, start + length);
  return found;
}

HttpReply BareClient::ask(std::string_view request) {
  send(request);
  return reply();
}

std::string BareClient::rest() {
  while (read_more()) continue;
  return std::exchange(unread_, "");
}

bool BareClient::has_news() const {
  pollfd question{.fd = socket_.get(), .events = POLLIN};
  return !unread_.empty() || ::poll(&question, 1, 0) > 0;
}

void BareClient::finish_sending() const { ::shutdown(socket_.get(), SHUT_WR); }

bool BareClient::read_more() {
  std::array<char, 65536> bytes;
  const ssize_t count = ::recv(socket_.get(), bytes.data(), bytes.size(), 0);
  if (count > 0) unread_.append(bytes.data(), count);
  return count > 0;
}

std::string call_head(const std::string& headers) {
  return "POST /v1/call HTTP/1.1\r\nHost: localhost\r\nContent-Type: application/json\r\n" +
         headers + "\r\n";
}

std::string call_request(const std::string& body, const std::string& headers) {
  return call_head(headers + "Content-Length: " + std::to_string(body.size()) + "\r\n") + body;
}

std::string list_of(const std::string& call, int count) {
  std::string list;
  for (int at = 0; at < count; ++at) list.append(at == 0 ? "[" : ",").append(call);
  return list + ']';
}

void check_refusal(const HttpReply& reply, int status, const std::string& code,
                   std::string_view cause) {
  CHECK_MESSAGE(reply.status == status, reply.body);
  CHECK_CONTAINS(reply.body, R"({"status":"refused",)");
  CHECK_CONTAINS(reply.body, R"("code":")" + code + '"');
  CHECK_CONTAINS(reply.body, cause);
}

}  // namespace bohm::test
