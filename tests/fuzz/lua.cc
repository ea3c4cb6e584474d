// Lua, where code of our own does what Lua would: each is compared with the real thing.
#include "engine/lua/pattern_meter.h"
#include "tests/fuzz/targets.h"
#include "tests/lua/harness.h"

namespace bohm::fuzz {
namespace {

using engine::test::Harness;

// Null if it does not load.
std::unique_ptr<Harness> with_body(const std::string& body) {
  try {
    return std::make_unique<Harness>(engine::test::define("p", body + "\n"));
  } catch (const engine::DefinitionError&) {
    return nullptr;
  }
}

// What Lua's own `gsub` counts. It raises an error if the pattern is malformed.
std::uint64_t count_matches(lua_State* vm, std::string_view subject, std::string_view pattern) {
  luaopen_string(vm);
  lua_getfield(vm, -1, "gsub");
  for (const std::string_view text : {subject, pattern, {""}}) engine::lua::push_text(vm, text);
  lua_call(vm, 3, 2);
  return lua_tointeger(vm, -1);
}

}  // namespace

// The body of a procedure. It goes through the rewriter and the reader of bytecode, and may run
// directly. Behind a loop it cannot, and must have the same outcome and effect in Lua.
bool lua_body(std::string_view input) {
  const auto direct = with_body(std::string(input));
  const auto in_lua = direct ? with_body("for _ = 1, 0 do end " + std::string(input)) : nullptr;
  if (!in_lua) return false;

  const std::vector<std::vector<engine::Value>> calls{
      {1, 2}, {2.5, "b"}, {engine::test::least, {}}};
  for (const std::vector<engine::Value>& args : calls) {
    const std::string expected = in_lua->call("p", args);
    if (asks_for(expected, "budget_exceeded")) break;  // The loop has had some of that.
    const std::string outcome = direct->call("p", args);

    // A call may wait needlessly before it fails. It is then run again.
    BOHM_CHECK(outcome == expected || (outcome == "unready" && asks_for(expected, "test.lua")));
    BOHM_CHECK(direct->dump() == in_lua->dump());
  }
  return true;
}

// A line with a pattern, then a subject. If the meter found other matches than Lua, it would have
// charged for another search.
bool lua_pattern(std::string_view input) {
  static engine::lua::Sandbox sandbox;
  const std::string_view pattern = take_line(input);
  std::uint64_t metered = 0;
  std::uint64_t matches = 0;
  try {
    sandbox.enter("pattern", [&] {
      metered = engine::lua::PatternMeter(sandbox, input, pattern).search(0, ~0ULL, true);
      matches = count_matches(sandbox.vm(), input, pattern);
    });
  } catch (const engine::CallError&) {
    return false;
  }
  BOHM_CHECK(metered == matches);
  return matches != 0;
}

}  // namespace bohm::fuzz
