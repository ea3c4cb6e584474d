// Each way in which stock Lua is not deterministic, or not bounded.
#include <doctest/doctest.h>

#include "tests/lua/harness.h"

namespace bohm::engine::test {
namespace {

TEST_CASE("pairs and next go through keys in order") {
  const std::string table = "local t, keys = {z = 0, b = 0, [2] = 0, [-1.5] = 0, [true] = 0}, {} ";
  const std::string order = "[true -1.5f 2 'b' 'z']";
  CHECK(run(table + "for k in pairs(t) do keys[#keys + 1] = k end return keys") == order);
  CHECK(run(table + "for k in next, t do keys[#keys + 1] = k t[k] = nil end return keys") == order);
  CHECK(run("for _ in pairs({[{}] = 1}) do end") == Contains("has no order"));
}

TEST_CASE("a length depends on what a table holds, not on how it was built") {
  CHECK(run("local a, b = {1, nil, 3}, {} b[3] = 3 b[1] = 1 return {#a, #b}") == "[1 1]");
  CHECK(run("local t = {1, nil, 3} table.insert(t, 2) return t") == "[1 2 3]");
  CHECK(run("return select('#', table.unpack({1, nil, 3}))") == "1");
}

TEST_CASE("# and ... keep their meaning") {
  CHECK(run("return {#'ab' + 1, -#'ab', 2^#'ab', #{1}..'', '#...', [=[]]#]=]} --[[ ' ]] -- '\n") ==
        "[3 -2 4f '1' '#...' ']]#']");
  CHECK(run("local function f(x, ...) return {x, (...), x.. ..., ...} end return f(1, 2, 3)") ==
        "[1 2 '12' 2 3]");
}

TEST_CASE("sort is stable, and ends even with an inconsistent order") {
  CHECK(run("local t = {'bb', 'c', 'aa', 'a'} "
            "table.sort(t, function(x, y) return #x < #y end) return t") == "['c' 'a' 'bb' 'aa']");
  CHECK(run("local t = {1, 2, 3} table.sort(t, function() return true end) return t") == "[3 2 1]");
}

TEST_CASE("the table library works as Lua's does") {
  CHECK(run("local t = {1, 2} table.insert(t, 1, 0) return {table.remove(t, 2), t}") ==
        "[1 [0 2]]");
  CHECK(run("return table.move({1, 2, 3}, 1, 3, 2)") == "[1 1 2 3]");
  CHECK(run("return {table.concat({1, 'b', 2.5}, '-'), table.pack(nil, nil).n}") ==
        "['1-b-2.5' 2]");
}

TEST_CASE("patterns work as Lua's do") {
  CHECK(run("return {('k = v'):match('^(%w+)%s*=%s*(.-)$')}") == "['k' 'v']");
  CHECK(run("return {('a(b(c))'):find('%b()')}") == "[2 7]");
  CHECK(run("return {('a b'):gsub('%f[%w]%w', string.upper)}") == "['A B' 2]");
  CHECK(run("return {('aab'):gsub('(.)%1', {a = 'x'})}") == "['xb' 1]");
  CHECK(run("local t = {} for n in ('1,22'):gmatch('[^,]+') do t[#t + 1] = n end return t") ==
        "['1' '22']");
  CHECK(run("return ('a'):find('[a')") == Contains("test.lua:1: malformed pattern"));
}

TEST_CASE("no address can be seen") {
  CHECK(run("return {tostring({}), tostring(type), ('%d%% %5s'):format(1, {})}") ==
        "['table' 'function' '1% table']");
  CHECK(run("return ('%-8p'):format('x')") == Contains("'%p' is not available"));
}

TEST_CASE("nothing reaches files, clocks, code, metatables or the collector") {
  for (const std::string name :
       {"io", "os", "debug", "package", "require", "load", "loadfile", "dofile", "print", "warn",
        "coroutine", "collectgarbage", "setmetatable", "getmetatable", "rawset", "rawlen"}) {
    CHECK(run("return " + name) == Contains("there is no global '" + name + "'"));
  }
  CHECK(run("return {string.dump, ('').dump, math.randomseed, math.sin, math.log}") == "[]");
  CHECK(run("return math.random(6)") == Contains("use tx:random"));
}

TEST_CASE("no state outlives a call") {
  const std::string prelude =
      "local n, t = 0, {inner = {1}} g = 0 local function bump() n = n + 1 end ";
  for (const std::string change :
       {"x = 1", "g = 1", "_G.g = 1", "_ENV = {}", "n = 1", "bump()", "(function() n = 1 end)()",
        "t.x = 1", "t.inner[1] = 2", "table.insert(t.inner, 2)", "table.remove(t.inner)",
        "table.move({2}, 1, 1, 1, t.inner)", "math.pi = 3", "string.len = nil"}) {
    CAPTURE(change);
    Harness db(prelude + define("change", change) +
               define("change_and_reject", "pcall(function() " + change + " end) tx:reject('no')") +
               define("look", "return {n, g, t, math.pi > 3, ('x'):len()}"));
    CHECK(db.call("change") == Contains("outlives the call"));
    CHECK(db.call("change_and_reject") == "rejected: no");
    CHECK(db.call("look") == "[0 0 {'inner' [1]} true 1]");
  }
  CHECK(load_error("words = ('a b'):gmatch('%w')") == Contains("an iterator is kept"));
  CHECK(run("procedure 'q' {}") == Contains("cannot be defined during a call"));
  CHECK(run("tx.x = 1") == Contains("attempt to index"));
}

TEST_CASE("what a file built can still be read") {
  CHECK(run("local sum = 0 for _, n in ipairs(t) do sum = sum + n end "
            "for _, n in pairs(t) do sum = sum + n end return {sum, #t, table.concat(t)}",
            "local t = {1, 2}") == "[6 2 '12']");
}

TEST_CASE("pcall catches an error, but not a rejection or a wait") {
  CHECK(run("return {pcall(error, 'e')}") == "[false 'e']");
  CHECK(run("return {xpcall(error, string.upper, 'e')}") == "[false 'E']");
  CHECK(run("return {xpcall(math.max, error, 1, 2)}") == "[true 2]");
  CHECK(run("pcall(pcall, tx.reject, tx, 'no') return 1") == "rejected: no");
  CHECK(run("xpcall(tx.reject, function() tx:reject('other') end, tx, 'no')") == "rejected: no");

  Harness db(define("plain", "return tx:get('accounts', a).id") +
             define("caught", "return select(2, pcall(tx.get, tx, 'accounts', a)).id") +
             define("sorted", "table.sort({1, 2}, function() tx:get('accounts', a) end) return a"));
  for (const char* procedure : {"plain", "caught", "sorted"}) {
    CHECK(db.call(procedure, {special_id}) == "unready");
    CHECK(db.call(procedure, {1}) == "1");
  }
}

void check_stopped(const std::string& reason, std::initializer_list<std::string> bodies) {
  for (const std::string& body : bodies) {
    CAPTURE(body);
    Harness db("\n" + define("bad", body) + define("good", "return {1}"));
    const std::string outcome = db.call("bad");
    CHECK(outcome == Contains("budget_exceeded: test.lua:2: "));
    CHECK(outcome == Contains(reason));
    CHECK(db.call("good") == "[1]");
  }
}

TEST_CASE("endless work is stopped, in Lua and in its library") {
  check_stopped("more than 5000000 steps",
                {
                    "while true do end",
                    "::again:: goto again",
                    "local function f() return f() end f()",
                    "while true do pcall(function() while true do end end) end",
                    "xpcall(error, function() while true do end end)",
                    "while true do pcall(error) end",
                    "while true do tx:get('accounts', 3) end",
                    "(('a'):rep(40)):find(('a*'):rep(40) .. 'b')",
                    "(('a'):rep(1e6)):find(('a'):rep(1e5) .. 'b', 1, true)",
                    "for _ in (('a'):rep(1e5)):gmatch('.-b') do end",
                    "(''):rep(math.maxinteger)",
                    "table.move({}, 1, math.maxinteger, 1)",
                    "table.unpack({}, math.mininteger, math.maxinteger)",
                    "local s = ('a'):rep(1e6) local t = s:lower() while s == t do end",
                    "local s = ('1'):rep(1e4) while true do tonumber(s) end",
                    "local s = ('1'):rep(1e4) while true do local _ = s + 0 end",
                    "(function(...) while {...} do end end)(table.unpack({}, 1, 1000))",
                });
}

TEST_CASE("a string of zeros, which Lua is slow to compare, makes instructions dearer") {
  const auto loop = [](const std::string& byte, const std::string& bytes, int rounds) {
    return run("local s = ('" + byte + "'):rep(" + bytes + ") for _ = 1, " +
               std::to_string(rounds) + " do end");
  };
  CHECK(loop("a", "16000", 4'000'000) == "null");
  CHECK(loop("\\0", "16000", 19'000) == "null");
  CHECK(loop("\\0", "16000", 21'000) == Contains("more than 5000000 steps"));
  CHECK(loop("\\0", "1 << 20", 1000) == "null");
  CHECK(run("for _ = 1, 21000 do end", "local s = ('\\0'):rep(16000)") == Contains("steps"));
}

TEST_CASE("runaway allocation is stopped") {
  check_stopped(
      "more than 67108864 bytes",
      {
          "local s = 'a' pcall(function() while true do s = s .. s end end)",
          "string.rep('a', 1e10)",
          "string.pack('c2000000000', '')",
          "local s = ('a'):rep(1e5) s:gsub('.', s)",
          "local s = ('a'):rep(1e5) s:gsub('.', {a = s})",
          "local s, t = ('a'):rep(1e6), {} for i = 1, 1e4 do t[i] = s end table.concat(t)",
      });
  check_stopped("the call", {"local t while true do t = {t} end"});
}

TEST_CASE("runaway recursion is stopped") {
  check_stopped("nest more than 200", {"local function f() return 1 + f() end f()",
                                       "local function f() pcall(f) end f()"});
  check_stopped("more than 1000 values", {"local function f(...) return f(1, ...) end f()",
                                          "string.byte(('a'):rep(2000), 1, -1)"});
  CHECK(run("local function f(n) return n == 0 and 0 or 1 + f(n - 1) end return f(190)") == "190");
}

TEST_CASE("a result has a size limit, however little memory it takes") {
  CHECK(run("local t = {1} for _ = 1, 30 do t = {t, t} end return t") ==
        "too_large: test.lua:1: a result may hold at most 2097152 bytes");
  CHECK(run("return ('a'):rep(2097152 - 4)") == Contains("too_large"));
  CHECK(run("return ('a'):rep(2097152 - 5)").size() == 2097152 - 5 + 2);
}

// Replay depends on these: they change only with the stored format.
TEST_CASE("the budgets end exactly where they always have") {
  Harness db(define("steps", "for _ = 1, a do end") +
             define("bytes", "local s = ('a'):rep(1e6) for _ = 1, 66 do s:sub(2) end s:sub(1, a)"));
  CHECK(db.call("steps", {5'000'094}) == "null");
  CHECK(db.call("steps", {5'000'095}) == Contains("budget_exceeded"));
  CHECK(db.call("bytes", {107'182}) == "null");
  CHECK(db.call("bytes", {107'183}) == Contains("budget_exceeded"));
}

}  // namespace
}  // namespace bohm::engine::test
