#include "engine/lua/converter.h"

#include <fmt/core.h>

#include <algorithm>

#include "engine/base/limits.h"
#include "engine/base/text.h"
#include "engine/lua/sandbox.h"
#include "engine/lua/tables.h"

namespace bohm::engine::lua {
namespace {

constexpr lua_Integer table_slot = 0;  // Of a layout. The names of the columns follow.
constexpr std::size_t stored_bytes_per_step = 64;
constexpr int working_slots = 8;

// The table that the Lua table at `index` was read from, if it is a row.
const Table* table_of_row(lua_State* vm, int index) {
  if (lua_getmetatable(vm, index) == 0) return nullptr;
  lua_rawgeti(vm, -1, table_slot);
  const void* const table = lua_touserdata(vm, -1);
  lua_pop(vm, 2);
  return static_cast<const Table*>(table);
}

// A row lacks the columns that are null. Any other name that it lacks is a mistake.
int read_missing_field(lua_State* vm) {
  if (lua_type(vm, 2) != LUA_TSTRING) return 0;
  const Table& table = *table_of_row(vm, 1);
  Sandbox::of(vm).charge(table.columns().size() / 4);
  Sandbox::of(vm).guard([&] { static_cast<void>(table.column(text_at(vm, 2))); });
  return 0;
}

int refuse_ts_as_number(lua_State* vm) {
  raise(vm,
        "k.ts stands for a timestamp that is not known yet, so it can only be a whole part of a "
        "key: to compute a key from tx.ts, leave out `keys`");
}

// Pushes a value that is good for nothing but being recognized, and returns its identity.
const void* make_ts_to_come(lua_State* vm) {
  const void* const identity = lua_newuserdatauv(vm, 0, 0);
  lua_newtable(vm);
  for (const char* event :
       {"__add", "__sub", "__mul", "__div", "__idiv", "__mod", "__pow", "__unm", "__band", "__bor",
        "__bxor", "__bnot", "__shl", "__shr", "__lt", "__le", "__concat"}) {
    lua_pushcfunction(vm, refuse_ts_as_number);
    lua_setfield(vm, -2, event);
  }
  push_text(vm, "k.ts");
  lua_setfield(vm, -2, "__name");
  lua_setmetatable(vm, -2);
  return identity;
}

}  // namespace

class Converter::ResultWriter {
 public:
  ResultWriter(Converter& converter, ValueWriter out)
      : converter_(converter), vm_(converter.vm_), out_(out) {}

  // Takes the value on top of the stack. `type` is that of its column, if it has one.
  void write(Type type = Type::any) {
    if (lua_istable(vm_, -1)) {
      write_table();
    } else {
      const Value value = converter_.cell_at(-1);
      const bool bytes =
          value.kind() == Kind::string && (type == Type::bytes || !is_utf8(value.payload()) ||
                                           (type != Type::string && converter_.came_as_bytes(-1)));
      add(bytes ? Value::bytes(value.payload()) : value);
    }
    lua_pop(vm_, 1);
  }

 private:
  static constexpr std::size_t header_bytes = 1 + sizeof(std::uint32_t);

  void count(std::size_t bytes) {
    bytes_ += bytes;
    if (bytes_ <= max_result_bytes) return;
    throw CallError(Code::too_large,
                    fmt::format("a result may hold at most {} bytes", max_result_bytes));
  }

  void add(const Value& value) {
    if (value.has_payload()) {
      count(header_bytes + value.payload().size());
    } else {
      count(value.is_null() ? 1 : 1 + sizeof(std::uint64_t));
    }
    check_well_formed(value);
    out_.add(value);
  }

  void write_table() {
    const void* const identity = lua_topointer(vm_, -1);
    if (std::ranges::count(path_, identity) != 0) refuse("the result contains itself");
    if (path_.size() == max_value_depth) {
      refuse(fmt::format("the result nests more than {} deep", max_value_depth));
    }
    path_.push_back(identity);
    count(header_bytes);
    luaL_checkstack(vm_, working_slots, nullptr);
    const Table* const table = table_of_row(vm_, -1);
    push_contents(vm_, -1);
    if (const lua_Integer items = table == nullptr ? list_items() : -1; items >= 0) {
      write_list(items);
    } else {
      write_map(table);
    }
    lua_pop(vm_, 1);
    path_.pop_back();
  }

  // n if the keys are 1 to n, and otherwise -1.
  lua_Integer list_items() {
    lua_Integer items = 0;
    lua_Integer highest = 0;
    for (lua_pushnil(vm_); lua_next(vm_, -2) != 0; lua_pop(vm_, 1), ++items) {
      const lua_Integer key = lua_isinteger(vm_, -2) != 0 ? lua_tointeger(vm_, -2) : 0;
      highest = std::max(highest, key > 0 ? key : LUA_MAXINTEGER);
    }
    return highest == items ? items : -1;
  }

  void write_list(lua_Integer items) {
    const std::size_t mark = out_.open(Kind::list);
    for (lua_Integer at = 1; at <= items; ++at) {
      lua_rawgeti(vm_, -1, at);
      write();
    }
    out_.close(mark);
  }

  // A row's columns come first, in their order and with their nulls, as `get` gives them.
  void write_map(const Table* table) {
    const std::span<const Column> columns =
        table == nullptr ? std::span<const Column>() : table->columns();
    const std::size_t mark = out_.open(Kind::map);
    for (const Column& column : columns) write_field(column.name(), &column);
    for (const Value& key : sorted_keys(vm_, -1)) {
      if (!key.has_payload()) {
        refuse(
            fmt::format("a table in the result has the key {}, and so is neither a list with no "
                        "gaps nor a map from strings",
                        to_string(key)));
      }
      if (std::ranges::count(columns, key.payload(), &Column::name) == 0) {
        write_field(key.payload(), nullptr);
      }
    }
    out_.close(mark);
  }

  void write_field(std::string_view name, const Column* column) {
    push_text(vm_, name);
    if (lua_rawget(vm_, -2) == LUA_TNIL && column != nullptr && !column->optional()) {
      lua_pop(vm_, 1);
      return;
    }
    add(name);
    write(column == nullptr ? Type::any : column->type());
  }

  Converter& converter_;
  lua_State* vm_;
  ValueWriter out_;
  std::size_t bytes_ = 0;
  std::vector<const void*> path_;  // The tables that are open.
};

Converter::Converter(lua_State* vm, const Catalog& catalog) : vm_(vm), catalog_(catalog) {
  lua_newtable(vm);
  for (const auto& table : catalog.tables()) {
    lua_pushinteger(vm, number(table->id()));
    lua_setfield(vm, -2, table->name().c_str());

    lua_createtable(vm, static_cast<int>(table->columns().size()), 2);
    lua_pushlightuserdata(vm, const_cast<Table*>(table.get()));
    lua_rawseti(vm, -2, table_slot);
    for (lua_Integer slot = table_slot; const Column& column : table->columns()) {
      push_text(vm, column.name());
      lua_rawseti(vm, -2, ++slot);
    }
    lua_pushcfunction(vm, read_missing_field);
    lua_setfield(vm, -2, "__index");
    layouts_.resize(catalog.id_count());
    layouts_[number(table->id())] = luaL_ref(vm, LUA_REGISTRYINDEX);
  }
  table_ids_ = luaL_ref(vm, LUA_REGISTRYINDEX);
  lua_pushboolean(vm, 0);
  bytes_ = luaL_ref(vm, LUA_REGISTRYINDEX);
  ts_identity_ = make_ts_to_come(vm);
  ts_to_come_ = luaL_ref(vm, LUA_REGISTRYINDEX);
}

void Converter::end_call() {
  if (!std::exchange(saw_bytes_, false)) return;
  lua_pushboolean(vm_, 0);
  lua_rawseti(vm_, LUA_REGISTRYINDEX, bytes_);
}

// Of the string on top of the stack.
void Converter::remember_bytes() {
  if (!saw_bytes_) {
    lua_newtable(vm_);
    lua_rawseti(vm_, LUA_REGISTRYINDEX, bytes_);
    saw_bytes_ = true;
  }
  lua_rawgeti(vm_, LUA_REGISTRYINDEX, bytes_);
  lua_pushvalue(vm_, -2);
  lua_pushboolean(vm_, 1);
  lua_rawset(vm_, -3);
  lua_pop(vm_, 1);
}

bool Converter::came_as_bytes(int index) {
  if (!saw_bytes_) return false;
  lua_pushvalue(vm_, index);
  lua_rawgeti(vm_, LUA_REGISTRYINDEX, bytes_);
  lua_insert(vm_, -2);
  const bool found = lua_rawget(vm_, -2) != LUA_TNIL;
  lua_pop(vm_, 2);
  return found;
}

void Converter::forget_bytes_not_in(int list) {
  if (!saw_bytes_) return;
  lua_newtable(vm_);
  for (lua_Integer at = 1; lua_rawgeti(vm_, list, at) != LUA_TNIL; ++at) {
    if (came_as_bytes(-1)) {
      lua_pushboolean(vm_, 1);
      lua_rawset(vm_, -3);
    } else {
      lua_pop(vm_, 1);
    }
  }
  lua_pop(vm_, 1);
  lua_rawseti(vm_, LUA_REGISTRYINDEX, bytes_);
}

void Converter::push(const Value& value) {
  if (value.kind() < Kind::list) {
    push_scalar(vm_, value);
    if (value.kind() == Kind::bytes) remember_bytes();
    return;
  }
  luaL_checkstack(vm_, working_slots, nullptr);
  lua_newtable(vm_);
  const PackedValues items(value.payload());
  lua_Integer count = 0;
  for (auto item = items.begin(); item != items.end();) {
    push_scalar(vm_, value.kind() == Kind::list ? Value(++count) : *item++);
    push(*item++);
    lua_rawset(vm_, -3);
  }
}

void Converter::push_layout(const Table& table) {
  lua_rawgeti(vm_, LUA_REGISTRYINDEX, layouts_[number(table.id())]);
}

void Converter::push_row(const Table& table, Row row) {
  Sandbox::of(vm_).charge(4 * table.columns().size());
  lua_createtable(vm_, 0, static_cast<int>(table.columns().size()));
  push_layout(table);
  for (lua_Integer slot = table_slot; const Column& column : table.columns()) {
    lua_rawgeti(vm_, -1, ++slot);
    push(row[column]);
    lua_rawset(vm_, -4);
  }
  lua_setmetatable(vm_, -2);
}

void Converter::push_ts_to_come() { lua_rawgeti(vm_, LUA_REGISTRYINDEX, ts_to_come_); }

bool Converter::is_ts_to_come(int index) const {
  return lua_touserdata(vm_, index) == ts_identity_;
}

const Table& Converter::table_at(int index) {
  if (lua_type(vm_, index) != LUA_TSTRING) {
    refuse(fmt::format("expected the name of a table, not {}", to_string(cell_at(index))));
  }
  if (last_table_ != nullptr && last_table_->name() == text_at(vm_, index)) return *last_table_;
  lua_rawgeti(vm_, LUA_REGISTRYINDEX, table_ids_);
  lua_pushvalue(vm_, index);
  if (lua_rawget(vm_, -2) == LUA_TNIL) return catalog_.table(text_at(vm_, index));  // Throws.
  const auto id = static_cast<TableId>(lua_tointeger(vm_, -1));
  lua_pop(vm_, 2);
  last_table_ = &catalog_.table(id);
  return *last_table_;
}

Value Converter::cell_at(int index) {
  const Value value = scalar_at(vm_, index);
  if (value.kind() == Kind::string) {
    Sandbox::of(vm_).charge(value.payload().size() / stored_bytes_per_step);
  } else if (value.kind() == Kind::map && !lua_istable(vm_, index)) {
    refuse(fmt::format("a {} cannot be stored or returned", luaL_typename(vm_, index)));
  }
  return value;
}

Values Converter::key_from(const Table& table, int first) {
  values_.clear();
  const std::span<const Column* const> key = table.key();
  for (int at = first, top = lua_gettop(vm_); at <= top; ++at) {
    const Value part = is_ts_to_come(at) ? Value::ts_to_come() : cell_at(at);
    values_.push_back(values_.size() < key.size() ? for_column(*key[values_.size()], part) : part);
  }
  return values_;
}

Values Converter::row_at(const Table& table, int index) {
  if (!lua_istable(vm_, index)) {
    refuse(fmt::format("a row is a table of columns, not {}", to_string(cell_at(index))));
  }
  Sandbox::of(vm_).charge(4 * table.columns().size());
  values_.clear();
  push_contents(vm_, index);
  push_layout(table);
  int strangers = 0;  // Fields that are no column.
  for (lua_Integer slot = table_slot; const Column& column : table.columns()) {
    lua_rawgeti(vm_, -1, ++slot);
    if (lua_rawget(vm_, -3) != LUA_TNIL) --strangers;
    values_.push_back(for_column(column, cell_at(-1)));
    lua_pop(vm_, 1);
  }
  for (lua_pushnil(vm_); lua_next(vm_, -3) != 0; lua_pop(vm_, 1)) ++strangers;
  if (strangers != 0) {
    for (const Value& key : sorted_keys(vm_, -2)) {
      static_cast<void>(table.column(key.has_payload() ? key.payload() : to_string(key)));
    }
  }
  lua_pop(vm_, 2);
  return values_;
}

void Converter::write_result(ValueWriter out) { ResultWriter(*this, out).write(); }

}  // namespace bohm::engine::lua
