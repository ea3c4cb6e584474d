#include "engine/lua/interpreter.h"

#include <fmt/core.h>

#include <array>

#include "engine/base/text.h"
#include "engine/lua/library.h"
#include "engine/lua/tables.h"

namespace bohm::engine::lua {
namespace {

constexpr std::uint64_t method_steps = 20;

// Where a method finds its arguments. The handle is the first.
constexpr int first_argument = 2;
constexpr int second_argument = 3;

// Methods and properties have the interpreter and the name of their handle as upvalues.
Interpreter& owner(lua_State* vm) {
  return *static_cast<Interpreter*>(lua_touserdata(vm, lua_upvalueindex(1)));
}

std::string_view handle_name(lua_State* vm) { return text_at(vm, lua_upvalueindex(2)); }

std::int64_t bound_at(lua_State* vm, int index) {
  const Value given = scalar_at(vm, index);
  const std::optional<Value> bound = convert(given, Type::int64);
  if (!bound) refuse(fmt::format("tx:random(low, high) {}", mismatch(given, Type::int64)));
  return bound->as_int64();
}

}  // namespace

template <Interpreter::Method Body>
int Interpreter::dispatch(lua_State* vm) {
  Interpreter& self = owner(vm);
  self.sandbox_.charge(method_steps);
  return self.sandbox_.guard([&] {
    if (lua_type(vm, 1) != LUA_TUSERDATA) {
      refuse(
          fmt::format("call a method with a colon: {0}:name(), not {0}.name()", handle_name(vm)));
    }
    return (self.*Body)();
  });
}

// Called with the table of methods, for a name that is not among them.
int Interpreter::read_property(lua_State* vm) {
  Interpreter& self = owner(vm);
  const Value name = scalar_at(vm, 2);
  if (self.tx_ != nullptr && (name == "ts" || name == "time_us")) {
    lua_pushinteger(vm, name == "ts" ? self.tx_->ts() : self.tx_->time_us());
    return 1;
  }
  if (self.k_ != nullptr && name == "ts") {
    self.converter_->push_ts_to_come();
    return 1;
  }
  std::vector<std::string_view> known;
  for (const Value& method : sorted_keys(vm, 1)) known.push_back(method.payload());
  known.emplace_back("ts");
  if (self.tx_ != nullptr) known.emplace_back("time_us");
  raise(vm, fmt::format("{} has no {}{}", handle_name(vm), to_string(name),
                        name.has_payload() ? suggest(name.payload(), known) : ""));
}

Interpreter::Interpreter(Catalog catalog) : catalog_(std::move(catalog)) {
  static constexpr auto k_methods =
      std::to_array<luaL_Reg>({{"read", dispatch<&Interpreter::declare_read>},
                               {"write", dispatch<&Interpreter::declare_write>},
                               {nullptr, nullptr}});
  static constexpr auto tx_methods =
      std::to_array<luaL_Reg>({{"get", dispatch<&Interpreter::get>},
                               {"scan", dispatch<&Interpreter::scan>},
                               {"put", dispatch<&Interpreter::put>},
                               {"delete", dispatch<&Interpreter::erase>},
                               {"reject", dispatch<&Interpreter::reject>},
                               {"random", dispatch<&Interpreter::random>},
                               {nullptr, nullptr}});
  sandbox_.enter("Lua", [&] {
    open_library(sandbox_.vm());
    converter_.emplace(sandbox_.vm(), catalog_);
    scans_.emplace(sandbox_.vm(), *converter_, long_read_);
    k_handle_ = make_handle("k", k_methods.data());
    tx_handle_ = make_handle("tx", tx_methods.data());
  });
}

int Interpreter::make_handle(const char* name, const luaL_Reg* methods) {
  lua_State* const vm = sandbox_.vm();
  const auto push_upvalues = [&] {
    lua_pushlightuserdata(vm, this);
    push_text(vm, name);
  };
  const auto set_index = [&] {  // Of the value below, to the value on top.
    lua_createtable(vm, 0, 1);
    lua_insert(vm, -2);
    lua_setfield(vm, -2, "__index");
    lua_setmetatable(vm, -2);
  };
  lua_newuserdatauv(vm, 0, 0);
  lua_newtable(vm);
  push_upvalues();
  luaL_setfuncs(vm, methods, 2);
  push_upvalues();
  lua_pushcclosure(vm, read_property, 2);
  set_index();
  set_index();
  return luaL_ref(vm, LUA_REGISTRYINDEX);
}

void Interpreter::prepare(Function& function) {
  lua_State* const vm = sandbox_.vm();
  lua_rawgeti(vm, LUA_REGISTRYINDEX, function.reference);
  function.direct = std::make_unique<DirectFunction>(vm, -1, catalog_, scratch_);
  lua_pop(vm, 1);
}

void Interpreter::call(const Function& function, Keys& k, Values args) {
  if (function.direct->try_call(k, args)) return;
  k_ = &k;
  tx_ = nullptr;
  call(function, k_handle_, args);
}

void Interpreter::call(const Function& function, Transaction& tx, Values args) {
  if (function.direct->try_call(tx, args)) return;
  k_ = nullptr;
  tx_ = &tx;
  if (function.read_only) long_read_.emplace(sandbox_, frozen_, *converter_);
  call(function, tx_handle_, args);
}

void Interpreter::call(const Function& function, int handle, Values args) {
  lua_State* const vm = sandbox_.vm();
  const auto clean_up = [&] {
    scans_->end_call();
    long_read_.reset();
    converter_->end_call();
    return frozen_.restore(vm);
  };
  try {
    sandbox_.enter(function.place, [&] {
      const int count = static_cast<int>(args.size());
      luaL_checkstack(vm, count + LUA_MINSTACK, nullptr);
      lua_rawgeti(vm, LUA_REGISTRYINDEX, function.reference);
      lua_rawgeti(vm, LUA_REGISTRYINDEX, handle);
      for (const Value& argument : args) converter_->push(argument);
      lua_call(vm, 1 + count, 1);
      if (tx_ != nullptr && !lua_isnil(vm, -1)) converter_->write_result(tx_->result());
    });
  } catch (...) {
    clean_up();
    throw;
  }
  const std::string* const complaint = clean_up();
  if (complaint != nullptr && !sandbox_.stopped()) refuse(*complaint);
}

int Interpreter::declare_read() {
  const Table& table = converter_->table_at(first_argument);
  k_->read(table, converter_->key_from(table, second_argument));
  return 0;
}

int Interpreter::declare_write() {
  const Table& table = converter_->table_at(first_argument);
  k_->write(table, converter_->key_from(table, second_argument));
  return 0;
}

int Interpreter::get() {
  const Table& table = converter_->table_at(first_argument);
  const Values key = converter_->key_from(table, second_argument);
  const Row row = tx_->get(table, key);
  if (long_read_) long_read_->note_read(table, key);
  if (row) {
    converter_->push_row(table, row);
    tx_->forget_rows();
  } else {
    lua_pushnil(sandbox_.vm());
  }
  return 1;
}

int Interpreter::scan() {
  const Table& table = converter_->table_at(first_argument);
  if (lua_gettop(sandbox_.vm()) > second_argument) {
    refuse("tx:scan takes a table and its options, as in { prefix = { 7 }, limit = 10 }");
  }
  return scans_->open(*tx_, table, second_argument);
}

int Interpreter::put() {
  const Table& table = converter_->table_at(first_argument);
  if (lua_gettop(sandbox_.vm()) != second_argument) {
    refuse("tx:put takes a table and a row, which carries its key");
  }
  tx_->put(table, converter_->row_at(table, second_argument));
  scans_->note_write(table);
  return 0;
}

int Interpreter::erase() {
  const Table& table = converter_->table_at(first_argument);
  tx_->erase(table, converter_->key_from(table, second_argument));
  scans_->note_write(table);
  return 0;
}

int Interpreter::reject() {
  lua_State* const vm = sandbox_.vm();
  if (lua_isstring(vm, first_argument) == 0) refuse("tx:reject takes a reason, which is a string");
  tx_->reject(text_at(vm, first_argument));
  sandbox_.stop();
}

int Interpreter::random() {
  lua_State* const vm = sandbox_.vm();
  const std::int64_t low = bound_at(vm, first_argument);
  lua_pushinteger(vm, tx_->random(low, bound_at(vm, second_argument)));
  return 1;
}

}  // namespace bohm::engine::lua
