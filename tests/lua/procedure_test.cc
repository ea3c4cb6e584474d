// Definitions, `k` and `tx`, the values that cross, and the bank.
#include <doctest/doctest.h>

#include <fstream>
#include <sstream>

#include "tests/lua/harness.h"

namespace bohm::engine::test {
namespace {

Harness bank() {
  std::ostringstream source;
  source << std::ifstream(BOHM_SOURCE_DIR "/examples/bank/bank.lua").rdbuf();
  return Harness(source.str() + define("open", "tx:put('accounts', {id = a, balance = b})"));
}

TEST_CASE("bank: a transfer declares and changes just its two accounts") {
  Harness db = bank();
  CHECK(db.call("transfer", {1, 2, 100}) == "0");
  CHECK(db.declared == "write accounts(1);write accounts(2);");
  CHECK(db.dump() == "1 'a' 0;2 'b' 150;");
}

TEST_CASE("bank: no transfer makes or loses money") {
  Harness db = bank();
  db.call("open", {3, most - 5});
  const std::string before = db.dump();
  CHECK(db.call("transfer", {1, 1, 10}) == "100");
  CHECK(db.call("transfer", {1, 2, 101}) == "rejected: insufficient funds");
  CHECK(db.call("transfer", {1, 4, 1}) == "rejected: no such account");
  CHECK(db.call("transfer", {4, 1, 1}) == "rejected: no such account");
  CHECK(db.call("transfer", {1, 2, 0}) == "rejected: the amount must be positive");
  CHECK(db.call("transfer", {1, 2, least}) == "rejected: the amount must be positive");
  CHECK(db.call("transfer", {1, 3, 6}) == "rejected: the balance would overflow");
  CHECK(db.dump() == before);
  CHECK(db.call("transfer", {1, 3, 5}) == "95");
}

TEST_CASE("a definition gives its signature, and with no `keys` declares nothing") {
  Harness db("procedure 'p' { params = {'n int64', 'data  bytes'}, run = function() end }");
  const Signature& signature = db.procedures().at(0).signature;
  REQUIRE(signature.params.size() == 2);
  CHECK(signature.params[1].name == "data");
  CHECK(signature.params[1].type == Type::bytes);
  CHECK(db.call("p") == "null");
  CHECK(db.declared.empty());
}

TEST_CASE("a definition says whether it declares its keys, and whether it is read-only") {
  const Harness db(
      "local function f() end procedure 'declared' { keys = f, run = f } "
      "procedure 'tried' { read_only = false, run = f } "
      "procedure 'reader' { read_only = true, run = f }");
  for (const ProcedureDefinition& definition : db.procedures()) {
    CHECK(definition.declares_keys == (definition.signature.name == "declared"));
    CHECK(definition.signature.read_only == (definition.signature.name == "reader"));
  }
}

TEST_CASE("a wrong definition is refused with its file and line") {
  const auto fields = [](const std::string& text) {
    return load_error("\nprocedure 'p' {" + text + "}");
  };
  CHECK(load_error("\n\nlocal = #x") == Contains("test.lua:3: <name> expected"));
  CHECK(load_error("\nerror('no')") == "test.lua:2: no");
  CHECK(load_error("while true do end") == Contains("test.lua:1: the call takes more than"));
  CHECK(load_error("\x1bLuaT") == Contains("binary chunk"));
  CHECK(load_error("\nlocal __length") == "test.lua:2: the name '__length' is reserved");
  CHECK(load_error("procedure 'p'") == Contains("test.lua:1: procedure 'p' has no definition"));
  CHECK(load_error(define("get", "")) == Contains("'get' is built in"));
  CHECK(load_error(define("a b", "")) == Contains("a name has 1 to 64"));
  CHECK(load_error(define("p", "") + "\n" + define("p", "")) ==
        "test.lua:2: procedure 'p' is already defined at test.lua:1");
  CHECK(fields("") == "test.lua:2: procedure 'p': needs a `run` function");
  CHECK(fields("key = 1") == Contains("did you mean 'keys'?"));
  CHECK(fields("readonly = true") == Contains("did you mean 'read_only'?"));
  CHECK(fields("read_only = 1") == Contains("`read_only` must be true or false"));
  CHECK(fields("read_only = true, keys = function() end") == Contains("so it takes no `keys`"));
  CHECK(fields("run = type") == Contains("must be a function written in Lua"));
  CHECK(fields("run = function(tx, n) end") == Contains("takes 1 after tx, but `params` lists 0"));
  CHECK(fields("params = {'n'}") == Contains("needs a name and a type"));
  CHECK(fields("params = {'n int46'}") == Contains("did you mean 'int64'?"));
  CHECK(fields("params = {'n any', 'n any'}") == Contains("two parameters are named 'n'"));
  CHECK(fields("params = {n = 'int64'}") == Contains("is a list of strings"));
}

TEST_CASE("a transaction sees its own writes, and a row that it gets is a copy") {
  CHECK(run("tx:put('accounts', {id = 3}) return tx:get('accounts', 3)") ==
        "{'id' 3 'owner' '' 'balance' 0}");
  CHECK(run("tx:delete('accounts', 1) return tx:get('accounts', 1)") == "null");
  CHECK(run("tx:get('accounts', 1).balance = 0 return tx:get('accounts', 1).balance") == "100");
  CHECK(run("return {tx.ts, tx.time_us, tx:random(4, 4)}") == "[17 1000000 4]");
}

TEST_CASE("values cross exactly") {
  Harness db(define("echo", "return a") + define("list", "return {a, b}") +
             define("store",
                    "tx:put('accounts', {id = a, balance = b}) "
                    "return tx:get('accounts', a).balance"));
  CHECK(db.call("store", {most, least}) == "-9223372036854775808");
  CHECK(db.call("store", {least, most - 1}) == "9223372036854775806");
  CHECK(db.call("store", {5, 2.0}) == "2");
  CHECK(db.call("list", {false, 0.1}) == "[false 0.1f]");
  CHECK(db.call("list", {"é", Value::bytes("x")}) == "['é' b'x']");
  CHECK(db.call("echo", {Value::bytes("x")}) == "b'x'");
  CHECK(db.call("list", {"x", "y"}) == "['x' 'y']");

  ByteBuffer packed;
  ValueWriter out(packed);
  out.add("z");
  const std::size_t mark = out.open(Kind::list);
  out.add(1);
  out.add("two");
  out.close(mark);
  out.add("a");
  out.add(true);
  CHECK(db.call("echo", {Value(Kind::map, packed.view())}) == "{'a' true 'z' [1 'two']}");

  CHECK(run("return {}") == "[]");
  CHECK(run("return 1, 2") == "1");
  CHECK(run("return '\\xff'") == "b'\xff'");
  CHECK(run("tx:put('things', {name = 'n', part = 'p', weight = 2}) "
            "return tx:get('things', 'n', 'p')") ==
        "{'name' 'n' 'part' b'p' 'flag' null 'weight' 2f 'blob' null}");
}

TEST_CASE("a mistake fails the call at its line, and pcall does not hide a misuse of tx") {
  const std::vector<std::pair<std::string, std::string>> mistakes = {
      {"return tx:get('accounts', 1).balanse", "did you mean 'balance'?"},
      {"tx:put('accounts', {id = 1, balanse = 2})", "did you mean 'balance'?"},
      {"tx:put('accounts', {id = 1, balance = 3 / 2})", "takes int64, not 1.5"},
      {"tx:put('accounts', {id = 1, owner = '\\xff'})", "not UTF-8"},
      {"tx:put('accounts', {id = 1, owner = type})", "a function cannot be stored"},
      {"tx:put('accounts', {})", "column 'id' of 'accounts' needs a value"},
      {"tx:put('accounts', 1, {})", "takes a table and a row"},
      {"tx:get('acounts', 1)", "did you mean 'accounts'?"},
      {"tx:get('accounts')", "the key of 'accounts' is (id)"},
      {"pcall(tx.get, tx, 'accounts', 'x')", "takes int64"},
      {"tx.get('accounts', 1)", "with a colon"},
      {"tx:delet(tx:reject('no'), 1)", "did you mean 'delete'?"},
      {"local r = tx('get', 'accounts', 1) return 1", "attempt to call"},
      {"tx:reject()", "takes a reason"},
      {"tx:random(1.5, 2)", "takes int64"},
      {"return tostrng(1)", "did you mean 'tostring'?"},
      {"return a + 1", "arithmetic on a nil value"},
      {"return #a", "length of a nil value"},
      {"error('mine', 0)", "mine"},
      {"error({})", "a table was raised"},
      {"tx:put('accounts', {id = 3}) error('after a write')", "after a write"},
      {"local t = {} t[1] = t return t", "contains itself"},
      {"local t = {} for _ = 1, 40 do t = {t} end return t", "nests more than 32"},
      {"return {1, nil, 3}", "neither a list"},
      {"return 0 / 0", "finite"},
      {"return tx", "cannot be stored or returned"},
  };
  for (const auto& mistake : mistakes) {
    CAPTURE(mistake.first);
    const std::string outcome = run(mistake.first, "\n\n");
    CHECK(outcome == Contains("procedure_error: test.lua:3: "));
    CHECK(outcome == Contains(mistake.second));
  }
  CHECK(run("tx:put('accounts', {id = 3})\ntx:delete('accounts', 99)\ntx:reject('late')") ==
        "undeclared_write: test.lua:2: not declared");
  CHECK(Harness("procedure 'p' { keys = function(k)\nk:write('accounts', 'x') end,\n"
                "run = function() end }")
            .call("p") == Contains("procedure_error: test.lua:2: column 'id'"));
  CHECK(Harness("procedure 'p' { keys = function(k) k('write', 'accounts', 1) end,\n"
                "run = function() end }")
            .call("p") == Contains("attempt to call"));
}

}  // namespace
}  // namespace bohm::engine::test
