#include "engine/lua/tables.h"

#include <fmt/core.h>

#include <algorithm>
#include <array>
#include <bit>
#include <limits>
#include <numeric>

#include "engine/base/text.h"
#include "engine/lua/sandbox.h"

namespace bohm::engine::lua {
namespace {

bool key_less(const Value& a, const Value& b) {
  const auto rank = [](Kind kind) { return kind == Kind::float64 ? Kind::int64 : kind; };
  if (rank(a.kind()) != rank(b.kind())) return rank(a.kind()) < rank(b.kind());
  if (a.has_payload()) return a.payload() < b.payload();
  if (a.kind() == Kind::boolean) return a.word() < b.word();
  static_assert(std::numeric_limits<long double>::digits >= 64);
  const auto exact = [](const Value& number) -> long double {
    if (number.kind() == Kind::int64) return number.as_int64();
    return number.as_float64();
  };
  return exact(a) < exact(b);
}

std::vector<Value> keys_of(lua_State* vm, int index) {
  index = lua_absindex(vm, index);
  std::vector<Value> keys;
  for (lua_pushnil(vm); lua_next(vm, index) != 0; lua_pop(vm, 1)) keys.push_back(scalar_at(vm, -2));
  Sandbox::of(vm).charge_comparisons(2 * keys.size());
  if (std::ranges::count(keys, Kind::map, &Value::kind) != 0) {
    raise(vm, "a table that has tables or functions as keys has no order to go through");
  }
  return keys;
}

int next(lua_State* vm) {
  luaL_checktype(vm, 1, LUA_TTABLE);
  const Value previous = scalar_at(vm, 2);
  push_contents(vm, 1);
  Value least;
  for (const Value& key : keys_of(vm, -1)) {
    if (key_less(previous, key) && (least.is_null() || key_less(key, least))) least = key;
  }
  push_scalar(vm, least);
  if (least.is_null()) return 1;
  lua_pushvalue(vm, -1);
  lua_rawget(vm, -3);
  return 2;
}

// Its upvalues are the contents, their keys in order, and how many of those are used up.
int next_pair(lua_State* vm) {
  lua_Integer used = lua_tointeger(vm, lua_upvalueindex(3));
  while (lua_rawgeti(vm, lua_upvalueindex(2), ++used) != LUA_TNIL) {
    lua_pushinteger(vm, used);
    lua_replace(vm, lua_upvalueindex(3));
    lua_pushvalue(vm, -1);
    if (lua_rawget(vm, lua_upvalueindex(1)) != LUA_TNIL) return 2;
    lua_pop(vm, 2);  // The loop has removed this one.
  }
  return 1;
}

int pairs(lua_State* vm) {
  luaL_checktype(vm, 1, LUA_TTABLE);
  push_contents(vm, 1);
  const std::vector<Value> keys = sorted_keys(vm, -1);
  lua_createtable(vm, static_cast<int>(keys.size()), 0);
  for (lua_Integer count = 0; const Value& key : keys) {
    push_scalar(vm, key);
    lua_rawseti(vm, -2, ++count);
  }
  lua_pushinteger(vm, 0);
  lua_pushcclosure(vm, next_pair, 3);
  return 1;
}

lua_Integer list_length(lua_State* vm) {
  luaL_checktype(vm, 1, LUA_TTABLE);
  return length_of(vm, 1);
}

// Charges for going from `first` to `last`, and returns how many items that is.
lua_Integer charge_range(lua_State* vm, lua_Integer first, lua_Integer last) {
  if (first > last) return 0;
  const std::uint64_t span = static_cast<std::uint64_t>(last) - static_cast<std::uint64_t>(first);
  Sandbox::of(vm).charge(span);
  Sandbox::of(vm).charge(span + 2);
  return static_cast<lua_Integer>(span) + 1;
}

// From the first argument into the table at `target`. The two ranges may overlap.
void move_items(lua_State* vm, lua_Integer first, lua_Integer last, int target, lua_Integer to) {
  const lua_Integer count = charge_range(vm, first, last);
  if (count > 0 && to > LUA_MAXINTEGER - count + 1) raise(vm, "destination wrap around");
  for (lua_Integer done = 0; done < count; ++done) {
    const lua_Integer offset = to > first ? count - 1 - done : done;
    lua_geti(vm, 1, first + offset);
    lua_seti(vm, target, to + offset);
  }
}

int insert(lua_State* vm) {
  const lua_Integer length = list_length(vm);
  lua_Integer position = length + 1;
  if (lua_gettop(vm) == 3) {
    position = luaL_checkinteger(vm, 2);
    luaL_argcheck(vm, position >= 1 && position <= length + 1, 2, "position out of bounds");
    move_items(vm, position, length, 1, position + 1);
  } else if (lua_gettop(vm) != 2) {
    raise(vm, "wrong number of arguments to 'insert'");
  }
  lua_seti(vm, 1, position);
  return 0;
}

int remove(lua_State* vm) {
  const lua_Integer length = list_length(vm);
  const lua_Integer position = luaL_optinteger(vm, 2, length);
  luaL_argcheck(vm, position == length || (position >= 1 && position <= length + 1), 2,
                "position out of bounds");
  lua_geti(vm, 1, position);
  move_items(vm, position + 1, length, 1, position);
  lua_pushnil(vm);
  lua_seti(vm, 1, std::max(position, length));
  return 1;
}

int move(lua_State* vm) {
  const int target = lua_isnoneornil(vm, 5) ? 1 : 5;
  luaL_checktype(vm, 1, LUA_TTABLE);
  luaL_checktype(vm, target, LUA_TTABLE);
  const lua_Integer first = luaL_checkinteger(vm, 2);
  const lua_Integer last = luaL_checkinteger(vm, 3);
  move_items(vm, first, last, target, luaL_checkinteger(vm, 4));
  lua_pushvalue(vm, target);
  return 1;
}

int pack(lua_State* vm) {
  const int count = lua_gettop(vm);
  charge_range(vm, 1, count);
  lua_createtable(vm, count, 1);
  lua_insert(vm, 1);
  for (int at = count; at >= 1; --at) lua_rawseti(vm, 1, at);
  lua_pushinteger(vm, count);
  lua_setfield(vm, 1, "n");
  return 1;
}

int unpack(lua_State* vm) {
  const lua_Integer length = list_length(vm);
  const lua_Integer first = luaL_optinteger(vm, 2, 1);
  const lua_Integer count = charge_range(vm, first, luaL_optinteger(vm, 3, length));
  Sandbox::of(vm).limit_spread(count);
  luaL_checkstack(vm, static_cast<int>(count), nullptr);
  for (lua_Integer done = 0; done < count; ++done) lua_geti(vm, 1, first + done);
  return static_cast<int>(count);
}

int concat(lua_State* vm) {
  const lua_Integer length = list_length(vm);
  std::size_t separator_bytes = 0;
  const char* const separator = luaL_optlstring(vm, 2, "", &separator_bytes);
  const lua_Integer first = luaL_optinteger(vm, 3, 1);
  const lua_Integer count = charge_range(vm, first, luaL_optinteger(vm, 4, length));
  constexpr std::size_t checked_bytes = 1U << 16U;
  std::size_t next_check = checked_bytes;
  std::string joined;
  for (lua_Integer done = 0; done < count; ++done) {
    lua_geti(vm, 1, first + done);
    if (lua_isstring(vm, -1) == 0) {
      raise(vm, fmt::format("invalid value ({}) at index {} in table for 'concat'",
                            luaL_typename(vm, -1), first + done));
    }
    if (done > 0) joined.append(separator, separator_bytes);
    joined += text_at(vm, -1);
    lua_pop(vm, 1);
    if (joined.size() >= next_check) {
      Sandbox::of(vm).require_room(joined.size());
      next_check = 2 * joined.size();
    }
  }
  push_text(vm, joined);
  return 1;
}

// The stack holds the list, the comparison or nil, and a copy of the list.
bool sorts_before(lua_State* vm, int a, int b) {
  const bool custom = !lua_isnil(vm, 2);
  Sandbox::of(vm).charge_comparisons(2);
  if (custom) lua_pushvalue(vm, 2);
  lua_rawgeti(vm, 3, a);
  lua_rawgeti(vm, 3, b);
  if (custom) lua_call(vm, 2, 1);
  const bool before = (custom ? lua_toboolean(vm, -1) : lua_compare(vm, -2, -1, LUA_OPLT)) != 0;
  lua_settop(vm, 3);
  return before;
}

// A merge sort of our own: a comparison can see the order in which it is called, and can be
// inconsistent, so the algorithm is part of the outcome.
int sort(lua_State* vm) {
  const auto count = static_cast<int>(charge_range(vm, 1, list_length(vm)));
  if (!lua_isnoneornil(vm, 2)) luaL_checktype(vm, 2, LUA_TFUNCTION);
  lua_settop(vm, 2);
  lua_createtable(vm, count, 0);
  move_items(vm, 1, count, 3, 1);

  std::vector<int> order(count);
  std::vector<int> merged(count);
  std::iota(order.begin(), order.end(), 1);
  for (int width = 1; width < count; width *= 2, order.swap(merged)) {
    for (int begin = 0; begin < count; begin += 2 * width) {
      const int middle = std::min(begin + width, count);
      const int end = std::min(middle + width, count);
      for (int out = begin, left = begin, right = middle; out < end; ++out) {
        const bool from_right =
            left == middle || (right < end && sorts_before(vm, order[right], order[left]));
        merged[out] = order[from_right ? right++ : left++];
      }
    }
  }
  for (int at = 0; at < count; ++at) {
    lua_rawgeti(vm, 3, order[at]);
    lua_seti(vm, 1, at + 1);
  }
  return 0;
}

}  // namespace

void open_tables(lua_State* vm) {
  static constexpr auto library = std::to_array<luaL_Reg>({{"concat", concat},
                                                           {"insert", insert},
                                                           {"move", move},
                                                           {"pack", pack},
                                                           {"remove", remove},
                                                           {"sort", sort},
                                                           {"unpack", unpack},
                                                           {nullptr, nullptr}});
  lua_newtable(vm);
  luaL_setfuncs(vm, library.data(), 0);
  lua_setglobal(vm, "table");
  lua_register(vm, "next", next);
  lua_register(vm, "pairs", pairs);
}

bool is_table_insert(lua_State* vm, int index) { return lua_tocfunction(vm, index) == insert; }

lua_Integer length_of(lua_State* vm, int index) {
  const auto holds = [&](lua_Integer position) {
    const bool held = lua_geti(vm, index, position) != LUA_TNIL;
    lua_pop(vm, 1);
    return held;
  };
  lua_Integer held = 0;
  lua_Integer missing = 1;
  for (; holds(missing); missing *= 2) {
    held = missing;
    if (missing > LUA_MAXINTEGER / 4) raise(vm, "the table is too long to have a length");
  }
  while (missing - held > 1) {
    const lua_Integer middle = std::midpoint(held, missing);
    (holds(middle) ? held : missing) = middle;
  }
  Sandbox::of(vm).charge(std::bit_width(static_cast<std::uint64_t>(held)));
  return held;
}

void push_contents(lua_State* vm, int index) {
  const int type = luaL_getmetafield(vm, index, "__index");
  if (type == LUA_TTABLE) return;
  if (type != LUA_TNIL) lua_pop(vm, 1);
  lua_pushvalue(vm, index);
}

std::vector<Value> sorted_keys(lua_State* vm, int index) {
  std::vector<Value> keys = keys_of(vm, index);
  Sandbox::of(vm).charge_comparisons(keys.size() * std::bit_width(keys.size()));
  std::ranges::sort(keys, key_less);
  return keys;
}

Value scalar_at(lua_State* vm, int index) {
  if (lua_isinteger(vm, index) != 0) return lua_tointeger(vm, index);
  switch (lua_type(vm, index)) {
    case LUA_TNUMBER:
      return lua_tonumber(vm, index);
    case LUA_TSTRING:
      return text_at(vm, index);
    case LUA_TBOOLEAN:
      return lua_toboolean(vm, index) != 0;
    case LUA_TNIL:
    case LUA_TNONE:
      return {};
    default:
      return {Kind::map, {}};
  }
}

void push_scalar(lua_State* vm, const Value& value) {
  if (value.kind() == Kind::int64) {
    lua_pushinteger(vm, value.as_int64());
  } else if (value.has_payload()) {
    push_text(vm, value.payload());
  } else if (value.kind() == Kind::float64) {
    lua_pushnumber(vm, value.as_float64());
  } else if (value.kind() == Kind::boolean) {
    lua_pushboolean(vm, value.as_bool() ? 1 : 0);
  } else {
    lua_pushnil(vm);
  }
}

std::string suggest_key(lua_State* vm, int index, std::string_view word) {
  std::vector<std::string_view> names;
  for (const Value& key : sorted_keys(vm, index)) {
    if (key.has_payload() && is_name(key.payload())) names.push_back(key.payload());
  }
  return suggest(word, names);
}

}  // namespace bohm::engine::lua
