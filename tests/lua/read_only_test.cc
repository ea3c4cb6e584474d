// The budgets of read-only calls, which reading renews.
#include <doctest/doctest.h>

#include "tests/lua/harness.h"

namespace bohm::engine::test {
namespace {

// Spends a fifth of the steps at little cost in time, and reads a row that it has not read before.
const std::string heavy_read = " string.rep('', 4e6) tx:get('accounts', 100 + i) ";

TEST_CASE("a read-only call may outspend the budgets while it reads, and no other call may") {
  for (const std::string& work : {heavy_read, std::string("s:sub(2) tx:get('accounts', -i)")}) {
    const std::string body =
        "local s = ('a'):rep(4e6) for i = 1, 40 do " + work + " end return 'done'";
    Harness db(reader("long", body) + define("ordinary", body));
    CHECK(db.call("long") == "'done'");
    CHECK(db.call("ordinary") == Contains("budget_exceeded"));
  }
}

TEST_CASE("a read-only call that gets no further is stopped") {
  for (const std::string body : {
           "tx:get('accounts', 1) while true do end",
           "while true do pcall(function() tx:get('accounts', 1) while true do end end) end",
           "while true do string.rep('', 4e4) tx:get('accounts', 1) tx:get('accounts', 2) end",
           "while true do string.rep('', 4e4) tx:get('things', 'n', 'p') end",
           "local s = 'a' for i = 100, 200 do s = s .. s tx:get('accounts', i) end",
       }) {
    CAPTURE(body);
    Harness db("\n" + reader("bad", body));
    db.reads_left = 10'000;
    CHECK(db.call("bad") == Contains("budget_exceeded: test.lua:2: "));
  }
}

TEST_CASE("what a read-only call keeps is bounded, wherever it keeps it") {
  const std::string prelude =
      "local outer function hide(v) outer = {outer, v} end local big = ('a'):rep(4e6)\n";
  for (const std::string keep : {
           "t[i] = big:sub(2)",
           "t = {[t] = big:sub(2)}",
           "local u, s = t, big:sub(2) t = function() return u, s end",
           "t[i] = pairs({big:sub(2)})",
           "hide(big:sub(2))",
       }) {
    CAPTURE(keep);
    const std::string body =
        "local t = {} for i = 1, 100 do " + keep + " pcall(tx.get, tx, 'accounts', -i) end";
    Harness db(prelude + reader("bad", body));
    CHECK(db.call("bad") ==
          "budget_exceeded: test.lua:2: the call keeps more than 67108864 bytes of memory");
  }
}

TEST_CASE("a read-only call that hoards entries is stopped at the same read every time") {
  const std::string source =
      reader("hoard",
             "local t = {} for i = 0, 99 do for j = i * 1e5, i * 1e5 + 99999 do t[j] = j end "
             "tx:get('accounts', -i) end") +
      define("noise", "local t = {} for i = 1, 1e4 do t['k' .. i] = {} end");
  Harness fresh(source);
  Harness used(source);
  CHECK(used.call("noise") == "null");
  CHECK(fresh.call("hoard") == Contains("keeps more than"));
  CHECK(used.call("hoard") == Contains("keeps more than"));
  CHECK(most - fresh.reads_left == 25);
  CHECK(used.reads_left == fresh.reads_left);
}

TEST_CASE("bytes that a read-only call still holds stay bytes") {
  Harness db(define("fill", "tx:put('things', {name = 'n', part = 'p', blob = 'held'})") +
             reader("long", "local blob = tx:get('things', 'n', 'p').blob for i = 1, 20 do" +
                                heavy_read + "end return {blob, a, 'text'}"));
  CHECK(db.call("fill") == "null");
  CHECK(db.call("long", {Value::bytes("given")}) == "[b'held' b'given' 'text']");
}

TEST_CASE("when the engine stops a call at a read, that is its outcome") {
  for (const std::string second_read :
       {"tx:get('accounts', 2)", "for _ = 1, 1 do tx:get('accounts', 2) end",
        "pcall(tx.get, tx, 'accounts', 2)"}) {
    CAPTURE(second_read);
    Harness db(reader("read", "tx:get('accounts', 1)\n" + second_read + "\nreturn 1"));
    db.reads_left = second_read.starts_with("tx") ? 1 : 2;  // Lua repeats the first read.
    CHECK(db.call("read") == "timed_out: test.lua:2: too long");
    CHECK(db.call("read") == "1");
  }
}

}  // namespace
}  // namespace bohm::engine::test
