// `tx:scan` and `k.ts`.
#include <doctest/doctest.h>

#include "tests/lua/harness.h"

namespace bohm::engine::test {
namespace {

using Cases = std::initializer_list<std::pair<std::string, std::string>>;

std::string collect(const std::string& arguments, const std::string& field) {
  return "local all = {} for row in tx:scan(" + arguments + ") do all[#all + 1] = row." + field +
         " end return all";
}

TEST_CASE("each option of a scan narrows or orders its rows") {
  for (const auto& [options, ids] : Cases{{"nil", "[1 2 3]"},
                                          {"{}", "[1 2 3]"},
                                          {"{prefix = {}}", "[1 2 3]"},
                                          {"{prefix = {2}}", "[2]"},
                                          {"{from = {2.0}}", "[2 3]"},
                                          {"{to = {2}}", "[1]"},
                                          {"{reverse = true, limit = 4 / 2}", "[3 2]"},
                                          {"{reverse = false, limit = 0}", "[]"},
                                          {"{index = 'by_owner'}", "[1 3 2]"},
                                          {"{index = 'by_owner', from = {'a', 2}}", "[3 2]"},
                                          {"frozen", "[2 3]"}}) {
    const std::string& tried = options;
    CAPTURE(tried);
    CHECK(
        run("tx:put('accounts', {id = 3, owner = 'a'}) " + collect("'accounts', " + options, "id"),
            "local frozen = {from = {2}}") == ids);
  }
}

TEST_CASE("a bound takes bytes for a bytes column, and a gap for a null") {
  Harness db(define("fill",
                    "tx:put('things', {name = 'n', part = '\\xFF'}) "
                    "tx:put('things', {name = 'n', part = 'p', flag = true})") +
             define("bytes", collect("'things', {prefix = {'n', a}}", "part")) +
             reader("null", collect("'things', {index = 'by_flag', prefix = {nil, 'n'}}", "part")));
  CHECK(db.call("fill") == "null");
  CHECK(db.call("bytes", {"p"}) == "[b'p']");
  CHECK(db.call("null") == "[b'\xFF']");
}

TEST_CASE("a wrong scan fails at its line, and pcall does not hide that") {
  for (const auto& [arguments, why] : Cases{
           {"'acounts'", "did you mean 'accounts'?"},
           {"'accounts', 1", "options of a scan are a table such as { limit = 10 }, not 1"},
           {"'accounts', {}, 1", "tx:scan takes a table and its options"},
           {"'accounts', {limt = 1, zzz = 1}", "no option 'limt'; did you mean 'limit'?"},
           {"'accounts', {7}", "no option 1: name each one"},
           {"'accounts', {prefix = 7}", "`prefix` takes a list of key parts, such as { 7 }, not 7"},
           {"'accounts', {from = {id = 7}}", "not a table with other keys"},
           {"'accounts', {to = {{}}}", "`to` has a table, which cannot be part of a key"},
           {"'accounts', {to = {'x'}}", "`to` is wrong, as 'id' takes int64"},
           {"'accounts', {to = {1, [1 << 40] = 2}}", "`to` has too many parts"},
           {"'accounts', {limit = -1}", "`limit` takes a count of rows, not -1"},
           {"'accounts', {limit = 1.5}", "`limit` takes a count of rows, not 1.5"},
           {"'accounts', {reverse = 1}", "`reverse` takes true or false, not 1"},
           {"'accounts', {index = type}", "`index` takes a name, not a function"},
           {"'accounts', {index = 'by_ownr'}", "did you mean 'by_owner'?"}}) {
    const std::string loop = "\nfor _ in tx:scan(" + arguments + ") do end ";
    CAPTURE(loop);
    const std::string outcome = run(loop);
    CHECK(outcome == Contains("test.lua:2: "));
    CHECK(outcome == Contains(why));
    CHECK(run("pcall(function() " + loop + " end)") == outcome);
  }
}

// The harness throws if a scan outlasts its call.
TEST_CASE("a scan ends however its loop is left, and an iterator may be kept for the call") {
  const std::string loop = " for row in tx:scan('accounts') do ";
  const std::string often = "for _ = 1, 100 do ";
  const Cases cases{
      {"local n = 0" + loop + loop + "n = n * 10 + row.id end end return n", "1212"},
      {often + loop + "break end end", "null"},
      {often + loop + "goto out end ::out:: end", "null"},
      {"local function f()" + loop + "return row end end " + often + "f() end", "null"},
      {often + "pcall(function()" + loop + "error('x') end end) end", "null"},
      {often + "local it = tx:scan('accounts') while it() do end end", "null"},
      {loop + "tx:reject('no') end", "rejected: no"},
      {loop + "error('x') end", "procedure_error: test.lua:1: x"},
      {"pcall(function()" + loop + "tx:get('accounts', 99) end end)", "unready"},
      {"local it = tx:scan('accounts') it() it() return {it() == nil, it() == nil}", "[true true]"},
      {"local it = tx:scan('accounts') for _ in it do break end return it().id", "2"},
      {"local n = 0" + loop + "n = n + 1 tx:delete('accounts', 2) end return n", "1"},
      {"for _ = 1, 64 do tx:scan('accounts') end", "null"},
      {"for _ = 1, 65 do tx:scan('accounts') end",
       "budget_exceeded: test.lua:1: more than 64 scans are open at once: finish or leave "
       "some before opening more"}};
  for (const auto& [body, outcome] : cases) {
    const std::string& tried = body;
    CAPTURE(tried);
    CHECK(run(body) == outcome);
  }
  CHECK(run("kept = tx:scan('accounts')", "local kept") == Contains("outlives the call"));
}

TEST_CASE("when the engine stops a scan, that is the call's outcome") {
  for (const std::string start : {"", "for _ = 1, 0 do end"}) {
    Harness db(reader("read", start + "\nfor _ in tx:scan('accounts') do\nend"));
    db.reads_left = 1;
    CHECK(db.call("read") == "timed_out: test.lua:2: too long");
  }
}

TEST_CASE("scanned rows spend a call's steps, and new ones renew those of a read-only call") {
  const std::string heavy = "\nfor _ in tx:scan('accounts') do string.rep('', 4e5) end return 1";
  const std::string endless =
      "\nwhile true do for _ in tx:scan('accounts', {limit = a}) do end end";
  Harness db(define("fill", "for i = 100, 300 do tx:put('accounts', {id = i}) end") +
             define("ordinary", heavy) + reader("long", heavy) +
             reader("empty",
                    "for i = 1, 20 do string.rep('', 4e6) "
                    "for _ in tx:scan('accounts', {prefix = {-i}}) do end end return 1"));
  CHECK(db.call("fill") == "null");
  CHECK(db.call("ordinary") ==
        "budget_exceeded: test.lua:2: the call takes more than 5000000 steps");
  CHECK(db.call("long") == "1");
  CHECK(db.call("empty") == "1");

  for (const std::string& source : {define("p", endless), reader("p", endless)}) {
    for (const int limit : {0, 2}) {
      CHECK(Harness(source).call("p", {limit}) == Contains("budget_exceeded: test.lua:2: "));
    }
  }
}

TEST_CASE("k.ts is a whole part of a key, and nothing else") {
  const auto declaring = [](const std::string& body) {
    return Harness("procedure 'p' { run = function() end, keys = function(k)\n" + body + " end }");
  };
  for (const std::string start : {"", "for _ = 1, 0 do end "}) {
    Harness db = declaring(start + "k:write('accounts', k.ts)");
    CHECK(db.call("p") == "null");
    CHECK(db.declared == "write accounts(17);");
  }
  for (const std::string use : {"k.ts + 1", "-k.ts", "2 * k.ts", "'1' + k.ts", "k.ts // 2",
                                "k.ts & 1", "k.ts < 5", "'at ' .. k.ts"}) {
    CAPTURE(use);
    CHECK(declaring("k:write('accounts', " + use + ")").call("p") ==
          Contains("test.lua:2: k.ts stands for a timestamp that is not known yet"));
  }
  CHECK(declaring("math.abs(k.ts)").call("p") == Contains("number expected, got k.ts"));
  CHECK(declaring("return k.tss").call("p") == Contains("did you mean 'ts'?"));
}

}  // namespace
}  // namespace bohm::engine::test
