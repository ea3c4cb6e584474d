#include "engine/lua/long_read.h"

#include <fmt/core.h>

#include <functional>
#include <unordered_set>
#include <utility>

#include "engine/lua/limits.h"

namespace bohm::engine::lua {
namespace {

template <class Parts, class ValueOf>
std::uint64_t fingerprint(const Table& table, const Parts& key, ValueOf value_of) {
  std::uint64_t hash = 1;
  const auto mix = [&](std::uint64_t word) { hash = (hash + word) * 0x9e3779b97f4a7c15U; };
  mix(number(table.id()));
  for (const auto& each : key) {
    const Value part = value_of(each);
    if (!part.has_payload()) mix(part.word());
    for (const char byte : part.payload()) mix(static_cast<unsigned char>(byte));
  }
  return hash;
}

std::size_t heap_bytes(lua_State* vm) {
  return static_cast<std::size_t>(lua_gc(vm, LUA_GCCOUNT)) << 10U;
}

// Sizes all that the running call can reach, by its contents. The heap's own size will not do: it
// varies with hash seeds and with earlier calls. It lists what it finds in a table on the stack.
class Census {
 public:
  explicit Census(lua_State* vm) : vm_(vm), list_(lua_gettop(vm) + 1) { lua_newtable(vm); }

  // Takes the value on top of the stack.
  void add() {
    const int type = lua_type(vm_, -1);
    const bool object = type == LUA_TSTRING || type == LUA_TTABLE || type == LUA_TFUNCTION;
    if (!object || !found_.insert(lua_topointer(vm_, -1)).second) return lua_pop(vm_, 1);
    bytes_ += object_bytes + (type == LUA_TSTRING ? lua_rawlen(vm_, -1) : 0);
    lua_rawseti(vm_, list_, std::ssize(found_));
  }

  // Of every caller: its function, its locals and temporaries, and its `...`.
  void add_frames() {
    lua_Debug frame;
    for (int level = 1; lua_getstack(vm_, level, &frame) != 0; ++level) {
      lua_getinfo(vm_, "f", &frame);
      add();
      for (int local = 1; lua_getlocal(vm_, &frame, local) != nullptr; ++local) add();
      for (int extra = -1; lua_getlocal(vm_, &frame, extra) != nullptr; --extra) add();
    }
  }

  [[nodiscard]] bool fits(std::size_t limit_bytes) {
    for (lua_Integer at = 1; at <= std::ssize(found_) && bytes_ <= limit_bytes; ++at) {
      const int type = lua_rawgeti(vm_, list_, at);
      if (type == LUA_TTABLE) add_entries();
      if (type == LUA_TFUNCTION) add_upvalues();
      lua_pop(vm_, 1);
    }
    return bytes_ <= limit_bytes;
  }

 private:
  static constexpr std::size_t object_bytes = 64;
  static constexpr std::size_t entry_bytes = 32;

  // A table that a file built has none: they are behind its metatable.
  void add_entries() {
    for (lua_pushnil(vm_); lua_next(vm_, -2) != 0; bytes_ += entry_bytes) {
      add();
      lua_pushvalue(vm_, -1);
      add();
    }
  }

  void add_upvalues() {
    for (int at = 1; lua_getupvalue(vm_, -1, at) != nullptr; ++at, bytes_ += entry_bytes) add();
  }

  lua_State* vm_;
  int list_;
  std::unordered_set<const void*> found_;
  std::size_t bytes_ = 0;
};

}  // namespace

LongRead::LongRead(Sandbox& sandbox, const FrozenState& frozen, Converter& converter)
    : sandbox_(sandbox),
      frozen_(frozen),
      converter_(converter),
      initial_heap_bytes_(heap_bytes(sandbox.vm())) {}

void LongRead::note_read(const Table& table, Values key) {
  note_fingerprint(fingerprint(table, key, std::identity()));
}

void LongRead::note_read(const Table& table, Row row) {
  note_fingerprint(fingerprint(table, table.key(), [&](const Column* part) { return row[*part]; }));
}

void LongRead::note_fingerprint(std::uint64_t hash) {
  if (std::exchange(recent_[hash >> 56U], hash) == hash) return;
  const Sandbox::Work spent = sandbox_.renew();
  if (spent.steps - checked_.steps < max_steps &&
      spent.bytes - checked_.bytes < max_created_bytes) {
    return;
  }
  checked_ = spent;
  check_kept();
}

void LongRead::check_kept() {
  const auto too_much = [] {
    return CallError(Code::budget_exceeded,
                     fmt::format("the call keeps more than {} bytes of memory", max_kept_bytes));
  };
  lua_State* const vm = sandbox_.vm();
  luaL_checkstack(vm, LUA_MINSTACK, nullptr);
  Census census(vm);
  census.add_frames();
  frozen_.push_variables(vm);
  census.add();
  if (!census.fits(max_kept_bytes)) throw too_much();
  converter_.forget_bytes_not_in(lua_gettop(vm));
  lua_pop(vm, 1);

  // An emptied table keeps its slots, which no census sees.
  const auto bloated = [&] { return heap_bytes(vm) > initial_heap_bytes_ + max_heap_growth_bytes; };
  if (bloated()) lua_gc(vm, LUA_GCCOLLECT);
  if (bloated()) throw too_much();
}

}  // namespace bohm::engine::lua
