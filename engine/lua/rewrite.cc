#include "engine/lua/rewrite.h"

#include <fmt/core.h>

#include <algorithm>
#include <optional>

#include "engine/lua/sandbox.h"
#include "engine/lua/tables.h"

namespace bohm::engine::lua {
namespace {

constexpr std::string_view word_characters =
    "abcdefghijklmnopqrstuvwxyzABCDEFGHIJKLMNOPQRSTUVWXYZ0123456789_";

// One past the long bracket, such as [==[ ]==], that opens at `at`. Nothing if none opens there.
std::optional<std::size_t> long_bracket_end(std::string_view source, std::size_t at) {
  if (!source.substr(at).starts_with('[')) return std::nullopt;
  const std::size_t second = source.find_first_not_of('=', at + 1);
  if (second == std::string_view::npos || source[second] != '[') return std::nullopt;
  const std::string closing = "]" + std::string(second - at - 1, '=') + "]";
  return source.find(closing, second) + closing.size();
}

// One past the comment, string, word, `...` or other character that starts at `at`.
std::size_t token_end(std::string_view source, std::size_t at) {
  if (source.substr(at).starts_with("--")) {
    if (const auto end = long_bracket_end(source, at + 2)) return *end;
    return std::min(source.find_first_of("\r\n", at), source.size());
  }
  if (source.substr(at).starts_with("...")) return at + 3;
  if (const auto end = source.find_first_not_of(word_characters, at); end != at) {
    return std::min(end, source.size());
  }
  if (source[at] != '"' && source[at] != '\'') return long_bracket_end(source, at).value_or(at + 1);
  std::size_t end = at + 1;
  while (source[end] != source[at]) end += source[end] == '\\' ? 2 : 1;
  return end + 1;
}

int length_operator(lua_State* vm) {
  if (lua_type(vm, 2) == LUA_TSTRING) {
    lua_len(vm, 2);
  } else if (lua_istable(vm, 2)) {
    lua_pushinteger(vm, length_of(vm, 2));
  } else {
    raise(vm, fmt::format("attempt to get length of a {} value", luaL_typename(vm, 2)));
  }
  return 1;
}

int spread_operator(lua_State* vm) {
  Sandbox::of(vm).limit_spread(lua_gettop(vm));
  Sandbox::of(vm).charge(lua_gettop(vm));
  return lua_gettop(vm);
}

}  // namespace

std::string rewrite(lua_State* vm, std::string_view file, std::string_view source) {
  std::string out = "local __length, __spread = ...;";
  bool in_parameters = false;
  for (std::size_t at = 0; at < source.size();) {
    const std::string_view token = source.substr(at, token_end(source, at) - at);
    if (token == length_name || token == "__spread") {
      const auto line = 1 + std::ranges::count(source.substr(0, at), '\n');
      push_text(vm, fmt::format("{}:{}: the name '{}' is reserved", file, line, token));
      lua_error(vm);
    }
    in_parameters = token == "function" || (in_parameters && token != ")");
    if (token == "#") {
      out += " __length^";  // The two parse alike, and the metatable of __length gets the operand.
    } else {
      out += token == "..." && !in_parameters ? " __spread(...)" : token;
    }
    at += token.size();
  }
  return out;
}

void run_rewritten(lua_State* vm) {
  lua_newuserdatauv(vm, 0, 0);
  lua_newtable(vm);
  lua_pushcfunction(vm, length_operator);
  lua_setfield(vm, -2, "__pow");
  lua_setmetatable(vm, -2);
  lua_pushcfunction(vm, spread_operator);
  lua_call(vm, 2, 0);
}

}  // namespace bohm::engine::lua
