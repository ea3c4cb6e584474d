#include "engine/lua/scans.h"

#include "engine/lua/sandbox.h"

namespace bohm::engine::lua {
namespace {

constexpr std::uint64_t open_scan_steps = 100;
constexpr std::uint64_t sorted_write_steps = 4;
constexpr std::uint64_t scanned_row_steps = 20;

Scans& scans_of(lua_State* vm) {
  return *static_cast<Scans*>(lua_touserdata(vm, lua_upvalueindex(1)));
}

}  // namespace

Scans::Scans(lua_State* vm, Converter& converter, std::optional<LongRead>& long_read)
    : vm_(vm), converter_(converter), long_read_(long_read), options_(vm) {
  lua_createtable(vm, 0, 1);
  lua_pushlightuserdata(vm, this);
  lua_pushcclosure(vm, leave_loop, 1);
  lua_setfield(vm, -2, "__close");
  closer_metatable_ = luaL_ref(vm, LUA_REGISTRYINDEX);
}

int Scans::open(Transaction& tx, const Table& table, int index) {
  Sandbox::of(vm_).charge(open_scan_steps + sorted_write_steps * writes_);
  const ScanOptions options = options_.read(table, index);
  tx_ = &tx;
  const lua_Integer number = open_.open(tx, table, options);
  for (const Values& bound : {options.prefix, options.from, options.to}) {
    if (long_read_ && !bound.empty()) long_read_->note_read(table, bound);  // It may have no rows.
  }

  lua_pushlightuserdata(vm_, this);
  lua_pushinteger(vm_, number);
  lua_pushcclosure(vm_, iterate, 2);
  lua_pushnil(vm_);
  lua_pushnil(vm_);
  *static_cast<lua_Integer*>(lua_newuserdatauv(vm_, sizeof number, 0)) = number;
  lua_rawgeti(vm_, LUA_REGISTRYINDEX, closer_metatable_);
  lua_setmetatable(vm_, -2);
  return 4;
}

void Scans::end_call() {
  open_.close_all();
  writes_ = 0;
}

int Scans::iterate(lua_State* vm) {
  Sandbox& sandbox = Sandbox::of(vm);
  sandbox.charge(scanned_row_steps);
  sandbox.guard([&] { scans_of(vm).push_next(lua_tointeger(vm, lua_upvalueindex(2))); });
  return 1;
}

int Scans::leave_loop(lua_State* vm) {
  scans_of(vm).open_.close(*static_cast<lua_Integer*>(lua_touserdata(vm, 1)));
  return 0;
}

void Scans::push_next(lua_Integer number) {
  const auto [table, row] = open_.next(number);
  if (!row) return lua_pushnil(vm_);
  if (long_read_) long_read_->note_read(*table, row);
  converter_.push_row(*table, row);
  tx_->forget_rows();
}

}  // namespace bohm::engine::lua
