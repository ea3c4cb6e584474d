#include "actors/http/body.h"

#include <capnp/message.h>
#include <capnp/serialize.h>
#include <doctest/doctest.h>
#include <sys/socket.h>

#include <array>
#include <tuple>

#include "actors/http/answer.h"
#include "actors/http/link.h"
#include "schema/wire.capnp.h"
#include "tests/http/web.h"

namespace bohm::test {
namespace {

using actors::http::Answer;
using actors::http::parse_body;

kj::Array<capnp::word> referral_frame(const char* leader_http) {
  capnp::MallocMessageBuilder message;
  auto problem = message.initRoot<schema::Response>().initError();
  problem.setCode("not_leader");
  if (leader_http != nullptr) problem.setLeaderHttp(leader_http);
  return capnp::messageToFlatArray(message);
}

kj::Array<capnp::word> commit_frame() {
  capnp::MallocMessageBuilder message;
  auto outcome = message.initRoot<schema::Response>().initOutcomes(1)[0];
  outcome.setStatus(schema::Outcome::Kind::COMMITTED);
  outcome.setTs(7);
  return capnp::messageToFlatArray(message);
}

void give(Answer& answer, const kj::Array<capnp::word>& frame) {
  answer.take({frame.asChars().begin(), frame.asChars().size()});
}

TEST_CASE("a list is redirected only if none of its calls has run") {
  Answer answer(parse_body(list_of(add_one, 2)), true);
  SUBCASE("none has") {
    give(answer, referral_frame("b:7412"));
    CHECK(answer.reply().status == 307);
    CHECK(answer.reply().header_value == "https://b:7412/v1/call");
  }
  SUBCASE("the leader has no HTTP") {
    give(answer, referral_frame(nullptr));
    CHECK(answer.reply().status == 503);
  }
  SUBCASE("one has") {
    give(answer, commit_frame());
    give(answer, referral_frame("b:7412"));
    CHECK(answer.reply().status == 200);
    CHECK(answer.reply().body == R"([{"status":"committed","ts":7,"result":null},)"
                                 R"({"status":"refused","reason":"","code":"not_leader"}])"
                                 "\n");
  }
  CHECK(answer.is_complete());
}

TEST_CASE("a call that the gateway drops is unknown, and never refused") {
  Answer answer(parse_body(add_one), false);
  answer.take({});
  CHECK(answer.is_complete());
  CHECK(answer.reply().status == 504);
  CHECK_CONTAINS(answer.reply().body, R"("status":"unknown")");
}

TEST_CASE("a link that has had its last word takes no other request, though it is still open") {
  std::array<int, 2> ends{};
  REQUIRE(socketpair(AF_UNIX, SOCK_STREAM | SOCK_NONBLOCK, 0, ends.data()) == 0);
  const actors::Descriptor gateway(ends[0]);
  kj::UnixEventPort port;
  kj::EventLoop loop(port);
  kj::WaitScope scope(loop);
  const config::Token token;
  actors::http::Link link(port, actors::Descriptor(ends[1]), token);

  const auto suits_after = [&](const kj::Array<capnp::word>& frame) {
    const auto bytes = frame.asChars();
    REQUIRE(::send(gateway.get(), bytes.begin(), bytes.size(), 0) == std::ssize(bytes));
    CHECK(link.receive().wait(scope).size() == bytes.size());
    return link.suits(token);
  };
  CHECK(suits_after(commit_frame()));
  CHECK_FALSE(suits_after(referral_frame("b:7412")));
}

TEST_CASE("an Idempotency-Key is the call's id, in quotes or not") {
  const std::string with_id = parse_body(R"({"procedure":"add","args":[1,1],"id":"k"})").frames;
  CHECK(parse_body(add_one, "k").frames == with_id);
  CHECK(parse_body(add_one, R"("k")").frames == with_id);
  CHECK(parse_body(add_one).frames != with_id);
  for (const char* key : {"", R"("")", "a, b", "a\"b", "\xFF"}) {
    CHECK_THROWS_AS(std::ignore = parse_body(add_one, key), client::Error);
  }
}

}  // namespace
}  // namespace bohm::test
