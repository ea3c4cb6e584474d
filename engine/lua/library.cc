#include "engine/lua/library.h"

#include <algorithm>
#include <initializer_list>
#include <limits>

#include "engine/lua/limits.h"
#include "engine/lua/pattern_meter.h"
#include "engine/lua/sandbox.h"
#include "engine/lua/tables.h"

namespace bohm::engine::lua {
namespace {

constexpr std::uint64_t caught_error_steps = 500;
constexpr std::uint64_t formatted_value_steps = 20;
constexpr std::uint64_t scanned_bytes_per_step = 128;
constexpr std::uint64_t all_matches = std::numeric_limits<std::uint64_t>::max();

// A wrapper has the function of Lua's that it stands for as its upvalue, and ends by calling this.
int call_stock(lua_State* vm) {
  const int results = lua_tocfunction(vm, lua_upvalueindex(1))(vm);
  Sandbox::of(vm).limit_spread(results);
  Sandbox::of(vm).charge(results);
  return results;
}

std::string_view text_argument(lua_State* vm, int index) {
  luaL_checkstring(vm, index);
  return text_at(vm, index);
}

std::uint64_t argument_bytes(lua_State* vm) {
  std::uint64_t bytes = 0;
  for (int at = lua_gettop(vm); at >= 1; --at) {
    if (lua_type(vm, at) == LUA_TSTRING) bytes += lua_rawlen(vm, at);
  }
  return bytes;
}

// For functions that may read all of their arguments, and make little of them.
int scanning(lua_State* vm) {
  Sandbox::of(vm).charge(lua_gettop(vm) + argument_bytes(vm) / scanned_bytes_per_step);
  return call_stock(vm);
}

// Lua shows the address of a table or a function. This leaves the name of its type instead.
void hide_address(lua_State* vm, int index) {
  if (scalar_at(vm, index).kind() != Kind::map) return;
  push_text(vm, luaL_typename(vm, index));
  lua_replace(vm, index);
}

int tostring(lua_State* vm) {
  Sandbox::of(vm).charge(formatted_value_steps);
  hide_address(vm, 1);
  return call_stock(vm);
}

int format(lua_State* vm) {
  const std::string_view text = text_argument(vm, 1);
  Sandbox::of(vm).charge(formatted_value_steps * lua_gettop(vm));
  Sandbox::of(vm).require_room(argument_bytes(vm));
  int argument = 1;
  for (std::size_t at = text.find('%'); at < text.size(); at = text.find('%', at + 1)) {
    at = text.find_first_not_of("-+ #.0123456789", at + 1);
    if (at == std::string_view::npos) break;
    if (text[at] == 'p') raise(vm, "'%p' is not available: an address differs from run to run");
    if (text[at] != '%' && ++argument <= lua_gettop(vm) && text[at] == 's') {
      hide_address(vm, argument);
    }
  }
  return call_stock(vm);
}

int rep(lua_State* vm) {
  std::size_t separator_bytes = 0;
  luaL_optlstring(vm, 3, "", &separator_bytes);
  const std::uint64_t each_bytes = text_argument(vm, 1).size() + separator_bytes;
  const auto count = static_cast<std::uint64_t>(std::max<lua_Integer>(0, luaL_checkinteger(vm, 2)));
  Sandbox::of(vm).require_room(std::min<std::uint64_t>(count, max_created_bytes + 1) * each_bytes);
  Sandbox::of(vm).charge(count / 4);
  return call_stock(vm);
}

// A size in the layout, as in "c1000", is that much padding.
int pack_string(lua_State* vm) {
  const std::string_view layout = text_argument(vm, 1);
  Sandbox::of(vm).charge(layout.size());
  std::uint64_t bytes = argument_bytes(vm);
  std::uint64_t size = 0;
  for (const char c : layout) {
    const bool digit = c >= '0' && c <= '9';
    if (!digit) bytes += size;
    size = digit ? std::min<std::uint64_t>(10 * size + (c - '0'), max_created_bytes + 1) : 0;
  }
  Sandbox::of(vm).require_room(bytes + size);
  return call_stock(vm);
}

PatternMeter meter_for_arguments(lua_State* vm) {
  const std::string_view subject = text_argument(vm, 1);
  return {Sandbox::of(vm), subject, text_argument(vm, 2)};
}

// The offset that the third argument names: from 1, or from the end if it is negative.
std::size_t search_start(lua_State* vm) {
  const lua_Integer position = luaL_optinteger(vm, 3, 1);
  if (position >= 0) return std::max<lua_Integer>(position, 1) - 1;
  return std::max<lua_Integer>(static_cast<lua_Integer>(lua_rawlen(vm, 1)) + position, 0);
}

int match(lua_State* vm) {
  meter_for_arguments(vm).search(search_start(vm), 1, true);
  return call_stock(vm);
}

int find(lua_State* vm) {
  PatternMeter meter = meter_for_arguments(vm);
  const bool special = text_at(vm, 2).find_first_of("^$*+?.([%-") != std::string_view::npos;
  if (special && lua_toboolean(vm, 4) == 0) return match(vm);
  Sandbox::of(vm).charge(lua_rawlen(vm, 2) / 4);
  meter.search_plain(search_start(vm));
  return call_stock(vm);
}

int gmatch(lua_State* vm) {
  meter_for_arguments(vm).search(search_start(vm), all_matches, false);
  return call_stock(vm);
}

// Stands for the table or function that gsub was given, which is its first upvalue, and adds up in
// its second how much that has yielded.
int replace_match(lua_State* vm) {
  if (lua_istable(vm, lua_upvalueindex(1))) {
    lua_settop(vm, 1);
    lua_gettable(vm, lua_upvalueindex(1));
  } else {
    lua_pushvalue(vm, lua_upvalueindex(1));
    lua_insert(vm, 1);
    lua_call(vm, lua_gettop(vm) - 1, 1);
  }
  const auto before = static_cast<std::uint64_t>(lua_tointeger(vm, lua_upvalueindex(2)));
  const std::uint64_t bytes = before + argument_bytes(vm);
  if (std::bit_width(bytes) != std::bit_width(before)) Sandbox::of(vm).require_room(bytes);
  Sandbox::of(vm).charge(4);
  lua_pushinteger(vm, static_cast<lua_Integer>(bytes));
  lua_replace(vm, lua_upvalueindex(2));
  return 1;
}

int gsub(lua_State* vm) {
  PatternMeter meter = meter_for_arguments(vm);
  const lua_Integer wanted = std::max<lua_Integer>(0, luaL_optinteger(vm, 4, LUA_MAXINTEGER));
  const std::uint64_t matches = meter.search(0, wanted, true);
  std::uint64_t bytes = lua_rawlen(vm, 1);
  if (lua_isstring(vm, 3) != 0) {
    // Matches do not overlap, so each "%1" adds at most the whole subject over all of them.
    const std::string_view replacement = text_at(vm, 3);
    const std::uint64_t escapes = std::ranges::count(replacement, '%');
    Sandbox::of(vm).charge(replacement.size() / 4 + matches * escapes);
    bytes += matches * replacement.size() + escapes * bytes;
  } else if (lua_istable(vm, 3) || lua_isfunction(vm, 3)) {
    lua_pushvalue(vm, 3);
    lua_pushinteger(vm, 0);
    lua_pushcclosure(vm, replace_match, 2);
    lua_replace(vm, 3);
  }
  Sandbox::of(vm).require_room(bytes);
  return call_stock(vm);
}

// Calls the function at `index` with all that follows it. Leaves its results, or its error, there.
bool call_and_catch(lua_State* vm, int index) {
  const int status = lua_pcall(vm, lua_gettop(vm) - index, LUA_MULTRET, 0);
  Sandbox& sandbox = Sandbox::of(vm);
  if (sandbox.stopped()) sandbox.stop();
  if (status != LUA_OK && status != LUA_ERRRUN) lua_error(vm);
  if (status != LUA_OK) sandbox.charge(caught_error_steps);
  luaL_checkstack(vm, 1, nullptr);
  return status == LUA_OK;
}

int pcall(lua_State* vm) {
  luaL_checkany(vm, 1);
  lua_pushboolean(vm, call_and_catch(vm, 1) ? 1 : 0);
  lua_insert(vm, 1);
  return lua_gettop(vm);
}

// The handler runs after the unwinding. Lua would run it before, where the hook may be off.
int xpcall(lua_State* vm) {
  luaL_checktype(vm, 2, LUA_TFUNCTION);
  lua_pushvalue(vm, 2);
  lua_insert(vm, 1);
  lua_remove(vm, 3);
  const bool succeeded = call_and_catch(vm, 2);
  if (succeeded) {
    lua_remove(vm, 1);
  } else {
    lua_call(vm, 1, 1);
  }
  lua_pushboolean(vm, succeeded ? 1 : 0);
  lua_insert(vm, 1);
  return lua_gettop(vm);
}

int refuse_random(lua_State* vm) {
  raise(vm, "math.random differs from run to run: use tx:random(low, high)");
}

// Empties the table on top of the stack of all but `kept`, and `wrapped` behind their wrappers.
void keep_only(lua_State* vm, std::initializer_list<std::string_view> kept,
               std::initializer_list<luaL_Reg> wrapped) {
  for (lua_pushnil(vm); lua_next(vm, -2) != 0;) {
    const std::string_view name = text_at(vm, -2);
    const auto* const wrapper =
        std::ranges::find_if(wrapped, [&](const luaL_Reg& entry) { return entry.name == name; });
    if (wrapper != wrapped.end()) {
      lua_pushcclosure(vm, wrapper->func, 1);
    } else if (std::ranges::count(kept, name) == 0) {
      lua_pop(vm, 1);
      lua_pushnil(vm);
    }
    lua_setfield(vm, -3, name.data());
  }
}

// Arithmetic on a string reads it as a number.
void meter_string_arithmetic(lua_State* vm) {
  push_text(vm, "");
  lua_getmetatable(vm, -1);
  for (const char* event :
       {"__add", "__sub", "__mul", "__div", "__idiv", "__mod", "__pow", "__unm"}) {
    lua_getfield(vm, -1, event);
    lua_pushcclosure(vm, scanning, 1);
    lua_setfield(vm, -2, event);
  }
  lua_pop(vm, 2);
}

void open_stock(lua_State* vm, lua_CFunction open) {
  lua_pushcfunction(vm, open);
  lua_call(vm, 0, 1);
}

// The first string that outgrows a luaL_Buffer makes a metatable, which no call should pay for.
void warm_up_buffers(lua_State* vm) {
  luaL_Buffer buffer;
  luaL_buffinitsize(vm, &buffer, 2 * sizeof buffer);
  luaL_pushresult(&buffer);
  lua_pop(vm, 1);
}

}  // namespace

void open_library(lua_State* vm) {
  open_stock(vm, luaopen_base);
  keep_only(vm, {"_G", "_VERSION", "assert", "error", "ipairs", "select", "type"},
            {{"tonumber", scanning}, {"tostring", tostring}});
  lua_pop(vm, 1);
  lua_register(vm, "pcall", pcall);
  lua_register(vm, "xpcall", xpcall);

  open_stock(vm, luaopen_string);
  keep_only(vm, {"len", "lower", "reverse", "sub", "upper"},
            {{"byte", call_stock},
             {"char", scanning},
             {"find", find},
             {"format", format},
             {"gmatch", gmatch},
             {"gsub", gsub},
             {"match", match},
             {"pack", pack_string},
             {"packsize", pack_string},
             {"rep", rep},
             {"unpack", scanning}});
  lua_setglobal(vm, "string");
  meter_string_arithmetic(vm);

  open_stock(vm, luaopen_utf8);
  keep_only(
      vm, {"charpattern", "codes"},
      {{"char", scanning}, {"codepoint", call_stock}, {"len", scanning}, {"offset", scanning}});
  lua_setglobal(vm, "utf8");

  open_stock(vm, luaopen_math);
  // Not `sin`, `exp`, `log` and their like: the last bit of each varies with the C library and CPU.
  keep_only(vm,
            {"abs", "ceil", "floor", "fmod", "huge", "max", "maxinteger", "min", "mininteger",
             "modf", "pi", "sqrt", "tointeger", "type", "ult"},
            {});
  lua_pushcfunction(vm, refuse_random);
  lua_setfield(vm, -2, "random");
  lua_setglobal(vm, "math");

  open_tables(vm);
  warm_up_buffers(vm);
}

bool is_running_iterator(lua_State* vm, int index) {
  if (lua_iscfunction(vm, index) == 0 || lua_getupvalue(vm, index, 1) == nullptr) return false;
  const bool wrapper = lua_iscfunction(vm, -1) != 0;
  lua_pop(vm, 1);
  return !wrapper;
}

}  // namespace bohm::engine::lua
