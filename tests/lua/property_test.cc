// Seeded random programs and calls. Whatever ran before, and whichever way a function is run, the
// outcome is the same.
#include <doctest/doctest.h>
#include <fmt/core.h>
#include <unistd.h>

#include <cstdio>
#include <random>
#include <thread>

#include "tests/lua/harness.h"

namespace bohm::engine::test {
namespace {

// Writes the body of a function of `a` and `b`. In a form, $E stands for an expression, $N for a
// number, $K for a key, $R for a row, $S for a statement and $O for an option of a scan.
class Generator {
 public:
  explicit Generator(std::uint64_t seed) : random_(seed) {}

  std::string run_body() {
    return expand("local x, y = $N, $E\nlocal r, s = $R, $R\n$S\n$S\n$S\n$S\nreturn $E", 0);
  }

  std::string scan_body() {
    return expand(
        "local x, y, list = 0, $E, {}\nlocal r, s = $R\n$S\n"
        "for row in tx:scan('accounts', {$O, $O}) do\ns = row\n$L\n$L\nend\n$L\n"
        "if x > 60 then return x + #list elseif x < 0 then return s end return list",
        0);
  }

  std::string keys_body() {
    return expand(
        "local x, y, r = 1, 2.5, {balance = 4} k:write('accounts', $K) "
        "if $N < $N then k:read('accounts', $K) else k:write('things', 'n', 'p') end "
        "local ts = k.ts if a == 1 then k:write('accounts', ts) elseif a == 2 then x = ts + 1 "
        "elseif a == 3 then k:read('things', 'n', k.ts) end",
        0);
  }

  Value argument() {
    const std::vector<Value> odd = {special_id, most, least, (1LL << 53) + 1,   0x1p53, 2.0,
                                    -0.5,       "p",  "7",   Value::bytes("p"), true,   Value()};
    return below(4) == 0 ? odd[below(odd.size())] : Value(static_cast<int>(below(6)) - 1);
  }

  std::size_t below(std::size_t bound) { return random_() % bound; }

 private:
  using Forms = std::vector<std::string_view>;

  static const Forms& forms(char kind, bool leaf) {
    // clang-format off
    static const Forms number_leaves = {"a", "b", "1", "2", "0", "-3", "1000", "100000", "2.0",
        "0.5", "limit", "fees.flat", "math.maxinteger", "r and r.balance or 7"};
    static const Forms numbers = {"a", "b", "3", "($N) + ($N)", "($N) - ($N)", "($N) * ($N)",
        "($N) // ($N)", "($N) % ($N)", "($N) / ($N)", "-($N)"};
    static const Forms leaves = {"x", "y", "a", "nil", "true", "false", "'p'", "tx.ts",
        "tx.time_us"};
    static const Forms expressions = {"$N", "$N", "($N) < ($N)", "($N) <= ($N)", "($N) > ($N)",
        "($N) >= ($N)", "($E) == ($E)", "($E) ~= ($N)", "not ($E)", "($E) and ($E)", "($E) or ($E)",
        "r == s", "s and s.owner", "(y and fees or fees).flat"};
    static const Forms keys = {"1", "2", "1", "2", "3", "a", "b", "2.0"};
    static const Forms rows = {"tx:get('accounts', $K)", "tx:get('accounts', $K) or {id = $K}",
        "tx:get('accounts', $K) or tx:reject('none')", "{id = $K, balance = $N}"};
    static const Forms statement_leaves = {"x = $N", "y = $E", "r = $R", "s = r", "x, y = y, x",
        "tx:delete('accounts', $K)", "tx:put('accounts', {id = $K, balance = $N})"};
    static const Forms statements = {"x = $N", "y = $E", "r = $R", "s = r",
        "if r then r.balance = $N tx:put('accounts', r) end", "if s then tx:put('accounts', s) end",
        "if s then s.id = $K end", "if $E then\n$S\nelse\n$S\nend", "if $E then $S end",
        "if $E then tx:reject('no') end", "if $E then return $E end", "tx:delete('accounts', $K)",
        "if $E then return tx:get('accounts', $K) end", "repeat $S until true",
        "if x == 2 then tx:put('accounts', {id = 1, ownr = $E}) end",
        "tx:put('things', {name = 'n', part = 'p', weight = $N, blob = y == 'p' and y or nil})",
        "do local t = tx:get('things', 'n', 'p') y = t and (t.blob or t.weight) end"};
    static const Forms options = {"prefix = {$K}", "from = {$K}", "to = {$K}", "reverse = true",
        "limit = $K", "limit = 5", "index = 'by_owner'", "reverse = y", "from = {}", "to = list",
        "from = {1}", "prefix = nil"};
    static const Forms loop_statements = {"list[#list + 1] = s", "table.insert(list, s)",
        "list[#list + 1] = $E", "x = x + (s and s.balance or 1)", "list[#list + 1] = s", "$S",
        "if s then s.balance = $E end", "if s then s.owner = $E end", "list[$K] = 1", "list.n = 1",
        "if $E then return list end", "list = {s, $E}",
        "for t in tx:scan('things') do list[#list + 1] = t end",
        "for t in tx:scan('accounts', {$O}) do x = x + t.id if $E then break end $L end"};
    // clang-format on
    if (kind == 'O') return options;
    if (kind == 'L') return loop_statements;
    if (kind == 'N') return leaf ? number_leaves : numbers;
    if (kind == 'E') return leaf ? leaves : expressions;
    if (kind == 'S') return leaf ? statement_leaves : statements;
    return kind == 'K' ? keys : rows;
  }

  std::string expand(std::string_view form, int depth) {
    std::string text;
    for (std::size_t at = 0; at < form.size(); ++at) {
      if (form[at] == '$') {
        const Forms& choices = forms(form[++at], static_cast<int>(below(3)) < depth);
        text += expand(choices[below(choices.size())], depth + 1);
      } else {
        text += form[at];
      }
    }
    return text;
  }

  std::mt19937_64 random_;
};

std::string source(const std::string& start, const std::string& keys, const std::string& run) {
  return fmt::format(
      "local limit, fees = 60, {{flat = 2}} procedure 'p' {{ params = {{'a any', 'b any'}},\n"
      "keys = function(k, a, b) {0} {1} end,\nrun = function(tx, a, b) local r {0} {2} end }}",
      start, keys, run);
}

// Such a loop is beyond DirectFunction, so one at the start hands the function to Lua.
const std::string in_lua = "for _ = 1, 0 do end";

TEST_CASE("a simple function runs directly, which shows in its writes coming last") {
  const std::string body =
      "tx:put('accounts', {id = 1, balance = limit + fees.flat}) "
      "return tx:get('accounts', 2).balance < math.maxinteger";
  Harness direct(source("", "", body));
  Harness lua(source(in_lua, "", body));
  CHECK(direct.call("p") == "true");
  CHECK(direct.accessed == "get put ");
  CHECK(lua.call("p") == "true");
  CHECK(lua.accessed == "put get ");
}

TEST_CASE("a short scan runs directly, and one that cannot is soon left to Lua") {
  Harness db(source("", "",
                    "tx:put('things', {name = 'n', part = 'p'}) local rows = {} "
                    "for row in tx:scan('accounts', {from = {1}, limit = 2}) do "
                    "rows[#rows + 1] = row table.insert(rows, a and a .. '' or row.id) end "
                    "return rows"));
  CHECK(db.call("p") ==
        "[{'id' 1 'owner' 'a' 'balance' 100} 1 {'id' 2 'owner' 'b' 'balance' 50} 2]");
  CHECK(db.accessed == "scan next next put ");
  db.call("p", {"x"});
  CHECK(db.accessed == "scan next put scan next next ");
  db.call("p", {"x"});
  CHECK(db.accessed == "put scan next next ");
}

TEST_CASE("long strings spend the steps of a scan, which therefore does not run directly") {
  const std::string fill = define("fill", "for i = 100, 300 do tx:put('accounts', {id = i}) end");
  const std::string sum =
      define("sum", "local n = 0 for r in tx:scan('accounts') do n = n + r.id + r.id + r.id end");
  const std::string zeros(1U << 18U, '\0');
  for (const std::string prelude : {"", "local zeros = ('\\0'):rep(1 << 18) "}) {
    Harness filled(fill);
    CHECK(filled.call("fill") == "null");
    Harness db(prelude + sum);
    db.rows = filled.rows;
    CHECK(db.call("sum", {prelude.empty() ? Value(zeros) : Value()}) == Contains("5000000 steps"));
  }
}

TEST_CASE("a function has the same outcome and effect whether it runs directly or in Lua") {
  int commits = 0;
  for (std::uint64_t seed = 1; seed <= 1500; ++seed) {
    Generator generator(seed);
    const std::string keys = seed % 4 == 0 ? generator.keys_body() : "";
    const std::string body = seed > 1000 ? generator.scan_body() : generator.run_body();
    INFO("seed ", seed, "\n", source("", keys, body));
    Harness direct(source("", keys, body));
    Harness lua(source(in_lua, keys, body));
    for (int call = 0; call < 8; ++call) {
      const std::vector<Value> args = {generator.argument(), generator.argument()};
      const std::string expected = lua.call("p", args);
      const std::string outcome = direct.call("p", args);
      // A call may wait needlessly before it fails. It is then run again.
      if (outcome != "unready" || expected.find("test.lua") == std::string::npos) {
        REQUIRE(outcome == expected);
      }
      REQUIRE(direct.declared == lua.declared);
      REQUIRE(direct.dump() == lua.dump());
      commits += expected.find(": ") == std::string::npos ? 1 : 0;
    }
  }
  CHECK(commits > 3000);
}

TEST_CASE("a function with more rows or writes than can run directly is finished by Lua") {
  std::string puts;
  std::string sum = "local sum = 0 ";
  for (int id = 10; id < 50; ++id) {
    puts += fmt::format("r.id = {} tx:put('accounts', r) ", id);
    sum += fmt::format("sum = sum + tx:get('accounts', {}).balance ", id);
  }
  Harness db(define("fill", "local r = {balance = 1} " + puts) + define("sum", sum + "return sum"));
  CHECK(db.call("fill") == "null");
  CHECK(db.call("sum") == "40");
}

// Each shows something that stock Lua takes from addresses, hash seeds or earlier calls.
const std::vector<std::string> probes = {
    R"(local t, out = {}, {}
       for i = 1, 50 do t['k' .. i * a] = i t['k' .. (i - 3) * a] = nil end
       for k in pairs(t) do out[#out + 1] = k end
       return {next(t), out})",
    R"(local t = {}
       for i = 1, 200 do t['k' .. i] = 1 t[i * a % 64] = i % 3 > 0 or nil t['k' .. i - 1] = nil end
       return #t)",
    R"(local t, seen = {}, 0
       for i = 1, 300 do t[i] = i * a % 7 end
       table.sort(t, function(x, y) seen = seen * 31 + x return x < y end)
       return seen)",
    "return tostring({}) .. ('%s'):format(tx) .. select(2, pcall(string.rep))",
    "count = count + 1",
    "pcall(function() shared.n = a end) return {count, shared}",
    "tx:get('accounts', a % 2 == 0 and 99 or 1) return tx:random(1, 1000)",
    "local function f(n) return 1 + f(n + 1) end return pcall(f, a)",
    // These run out of a budget at a line that depends on all that they were charged before.
    "local s = ('a'):rep(a * 1000 + 2e6) while true do\ns:sub(2)\ns:upper()\ns:sub(3)\nend",
    R"(string.rep('', 19.9e6)
       local t = {}
       for i = 1, 1e9 do
         t['k' .. i % a] = {}
         t['k' .. i % 7] = nil
         pcall(error, i)
         string.find(i, 7)
       end)",
};

// The outcomes of some seeded calls, a line for each.
std::string outcomes(bool well_used) {
  std::string all = "local count, shared = 0, {n = 0} ";
  for (std::size_t at = 0; at < probes.size(); ++at)
    all += define(fmt::format("p{}", at), probes[at]);
  const auto call = [](Harness& db, Generator& generator) {
    const std::string name = fmt::format("p{}", generator.below(probes.size()));
    return db.call(name, {1 + generator.below(1000)});
  };
  Generator calls(1);
  Generator noise(2);
  Harness used(all);
  std::string text;
  for (int round = 0; round < 40; ++round) {
    if (well_used) call(used, noise);
    Harness fresh(all);
    text += call(well_used ? used : fresh, calls) + "\n";
  }
  return text;
}

TEST_CASE("print the outcomes of a well-used interpreter" * doctest::skip()) {
  std::thread([] { fmt::print("{}", outcomes(true)); }).join();
}

TEST_CASE("a well-used interpreter in another process gives what fresh ones give") {
  // A new program, not a fork, so that its addresses and hash seeds differ.
  const std::string command =
      fmt::format("/proc/{}/exe --no-skip --minimal '--test-case=print the outcomes*'", getpid());
  FILE* const child = popen(command.c_str(), "r");
  REQUIRE(child != nullptr);
  const std::string expected = outcomes(false);
  std::string printed;
  for (int byte = 0; (byte = std::fgetc(child)) != EOF;) printed += static_cast<char>(byte);
  CHECK(pclose(child) == 0);
  CHECK(printed == expected);
  CHECK(expected == Contains("5000000 steps"));
  CHECK(expected == Contains("bytes of memory"));
}

}  // namespace
}  // namespace bohm::engine::test
