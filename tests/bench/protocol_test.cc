#include "bench/servers/protocol.h"

#include <doctest/doctest.h>

#include <string>

using namespace bohm::bench;
using namespace std::string_literals;

namespace {

const std::string greeting = "Tarantool" + std::string(119, ' ');

// Makes the calls 7 and 8, and hands over the answer a byte at a time.
std::vector<Reply> replies_to(Product product, std::string_view answer) {
  const std::unique_ptr<Protocol> protocol = make_protocol(product);
  bohm::engine::ByteBuffer out;
  for (const std::uint32_t tag : {7, 8}) protocol->write_call(out, tag, "f", {}, 0);
  std::vector<Reply> replies;
  std::string held;
  for (const char byte : answer) {
    std::string_view rest = held += byte;
    for (Reply reply; protocol->read_reply(rest, reply);) replies.push_back(reply);
    held = std::string(rest);
  }
  return replies;
}

}  // namespace

TEST_CASE("a peer's replies may come in any pieces") {
  std::vector<Reply> replies;
  SUBCASE("Redis") { replies = replies_to(Product::redis, "*2\r\n:5\r\n:256\r\n*0\r\n"); }
  SUBCASE("Tarantool") {
    replies = replies_to(Product::tarantool,
                         greeting + "\xce\0\0\0\x0c\x82\0\0\x01\x07\x81\x30\x92\x05\xcd\x01\0"s +
                             "\xce\0\0\0\x08\x82\0\0\x01\x08\x81\x30\x90"s);
  }
  REQUIRE(replies.size() == 2);
  CHECK(replies[0].tag == 7);
  CHECK(replies[0].numbers == std::vector<std::int64_t>{5, 256});
  CHECK(replies[1].tag == 8);
  CHECK(replies[1].numbers.empty());
}

TEST_CASE("a peer's error is never counted as an answer") {
  CHECK_THROWS_WITH(replies_to(Product::redis, "-ERR no\r\n"),
                    "expected a number from Redis, but got '-ERR no'");
  CHECK_THROWS_WITH(
      replies_to(Product::tarantool, greeting + "\xce\0\0\0\x08\x81\x01\x07\x81\x31\xa2no"s),
      "Tarantool says 'no'");
  CHECK_THROWS_WITH(replies_to(Product::tarantool, "-ERR"), "the server is not Tarantool");
}
