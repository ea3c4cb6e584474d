#include "engine/lua/sandbox.h"

#include <fmt/core.h>

#include <algorithm>
#include <cstdlib>
#include <utility>

#include "engine/base/check.h"
#include "engine/base/limits.h"
#include "engine/base/text.h"
#include "engine/lua/limits.h"

namespace bohm::engine::lua {
namespace {

constexpr int instructions_per_hook = 100;

// A string of up to 40 bytes is shared with any equal one, even one that an earlier call left.
constexpr std::size_t string_header_bytes = 24;
constexpr std::size_t max_shared_string_block_bytes = string_header_bytes + 40 + 1;

// Any instruction may compare two strings, so each costs what the slowest string would. Lua's `<`
// calls strcoll afresh after every zero byte, which makes those far slower than the others. The cap
// leaves a call that handles a large blob of zeros a thousand instructions.
constexpr std::size_t compared_bytes_per_step = 16U << 10U;
constexpr std::size_t compared_zeros_per_step = 64;
constexpr std::uint64_t max_comparison_steps = 4096;

// After a call this heavy its garbage is freed at once, since the next may be long in coming.
constexpr std::uint64_t heavy_steps = max_steps / 8;
constexpr std::size_t heavy_bytes = max_created_bytes / 8;

struct Entry {
  void* body;
  void (*call)(void*);
};

int run_entry(lua_State* vm) {
  const Entry entry = *static_cast<Entry*>(lua_touserdata(vm, 1));
  lua_pop(vm, 1);
  Sandbox::of(vm).guard([&] { entry.call(entry.body); });
  return 0;
}

}  // namespace

Sandbox::Sandbox() : vm_(lua_newstate(allocate, this), lua_close) {
  if (!vm_) throw std::bad_alloc();
  *static_cast<Sandbox**>(lua_getextraspace(vm())) = this;
  lua_pushcfunction(vm(), describe_error);  // It stays at the bottom of the stack.
}

void Sandbox::protect(const std::string& origin, void* body, void (*call)(void*)) {
  steps_left_ = max_steps;
  bytes_left_ = max_created_bytes;
  spent_ = {};
  comparison_steps_ = kept_comparison_steps_;
  stopped_ = false;
  origin_ = &origin;
  lua_sethook(vm(), count_instructions, LUA_MASKCOUNT, instructions_per_hook);  // Restarts it.

  Entry entry{body, call};
  lua_pushcfunction(vm(), run_entry);
  lua_pushlightuserdata(vm(), &entry);
  if (lua_pcall(vm(), 1, 0, 1) != LUA_OK) {
    fail(Code::budget_exceeded, "the interpreter ran out of memory or stack");
    lua_settop(vm(), 1);
  }
  origin_ = nullptr;
  weigh_string();
  if (const Work spent = renew(); spent.steps > heavy_steps || spent.bytes > heavy_bytes) {
    lua_gc(vm(), LUA_GCCOLLECT);
  }
  if (failure_) std::rethrow_exception(std::exchange(failure_, nullptr));
}

void Sandbox::load(const std::string& name, std::string_view text) {
  // Lua's own messages have room for this much of a name.
  files_.push_back(name.substr(0, LUA_IDSIZE - 1) + ":");
  if (luaL_loadbufferx(vm(), text.data(), text.size(), ("=" + name).c_str(), "t") != LUA_OK) {
    lua_error(vm());
  }
}

// Only what is the same on every interpreter is counted: tables, functions and unshared strings.
// Table slots, shared strings and the stack vary with hash seeds and with earlier calls. Each of
// those takes a step to make, so the steps bound them.
void* Sandbox::allocate(void* self, void* block, std::size_t old_bytes, std::size_t bytes) {
  Sandbox& sandbox = *static_cast<Sandbox*>(self);
  if (!sandbox.unweighed_.empty()) sandbox.weigh_string();  // Before it can be freed.
  if (bytes == 0) {
    std::free(block);
    return nullptr;
  }
  const std::size_t type = old_bytes;  // So Lua says what a new block is for.
  const bool long_string = type == LUA_TSTRING && bytes > max_shared_string_block_bytes;
  const bool counted = block == nullptr && sandbox.origin_ != nullptr && type != LUA_TNIL &&
                       (type != LUA_TSTRING || long_string);
  if (counted && !sandbox.admit_object(bytes)) return nullptr;
  void* const memory = block == nullptr ? std::malloc(bytes) : std::realloc(block, bytes);
  BOHM_CHECK(memory != nullptr);  // To fail the call would be an outcome that a replay lacks.
  if (counted && long_string) {
    sandbox.unweighed_ = {static_cast<char*>(memory) + string_header_bytes,
                          bytes - string_header_bytes - 1};
  }
  return memory;
}

void Sandbox::weigh_string() {
  if (unweighed_.empty()) return;
  const std::string_view text = std::exchange(unweighed_, {});
  const std::size_t zeros =
      std::ranges::count(text.substr(std::min(text.find('\0'), text.size())), '\0');
  const std::uint64_t steps =
      1 + text.size() / compared_bytes_per_step + zeros / compared_zeros_per_step;
  comparison_steps_ = std::max(comparison_steps_, std::min(steps, max_comparison_steps));
}

bool Sandbox::admit_object(std::size_t bytes) {
  if (bytes > bytes_left_) {
    fail_for_memory();
    return false;
  }
  bytes_left_ -= bytes;
  return true;
}

void Sandbox::count_instructions(lua_State* vm, lua_Debug*) {
  Sandbox& self = of(vm);
  self.charge_comparisons(instructions_per_hook);
  if (lua_Debug outer; lua_getstack(vm, max_call_depth, &outer) != 0) {
    self.fail(Code::budget_exceeded, fmt::format("calls nest more than {} deep", max_call_depth));
    self.stop();
  }
}

void Sandbox::charge(std::uint64_t steps) {
  if (steps > steps_left_) {
    fail(Code::budget_exceeded, fmt::format("the call takes more than {} steps", max_steps));
    stop();
  }
  steps_left_ -= steps;
}

void Sandbox::charge_comparisons(std::uint64_t count) {
  weigh_string();
  charge(count * comparison_steps_);
}

Sandbox::Work Sandbox::renew() {
  spent_.steps += max_steps - std::exchange(steps_left_, max_steps);
  spent_.bytes += max_created_bytes - std::exchange(bytes_left_, max_created_bytes);
  return spent_;
}

void Sandbox::require_room(std::uint64_t bytes) {
  if (bytes > bytes_left_) {
    fail_for_memory();
    stop();
  }
  // Charged in case the string is never finished, and so never counted.
  constexpr std::uint64_t copied_bytes_per_step = 64;
  charge(bytes / copied_bytes_per_step);
}

void Sandbox::limit_spread(std::uint64_t values) {
  if (values <= max_spread_values) return;
  fail(Code::budget_exceeded,
       fmt::format("more than {} values are passed at once", max_spread_values));
  stop();
}

void Sandbox::fail_for_memory() {
  fail(Code::budget_exceeded,
       fmt::format("the call creates more than {} bytes of memory", max_created_bytes));
}

void Sandbox::fail(Code code, std::string_view reason) {
  park(std::make_exception_ptr(CallError(code, fmt::format("{}: {}", where(), reason))));
}

void Sandbox::park(std::exception_ptr failure) {
  if (!std::exchange(stopped_, true)) failure_ = std::move(failure);
}

void Sandbox::stop() {
  stopped_ = true;
  lua_pushnil(vm());
  lua_error(vm());
  __builtin_unreachable();
}

// Lua calls it where an error that nothing catches is raised, while the line is still known.
int Sandbox::describe_error(lua_State* vm) {
  Sandbox& self = of(vm);
  if (self.stopped_) return 1;
  const std::string message =
      lua_isstring(vm, 1) != 0 ? clip(text_at(vm, 1), max_reason_bytes)
                               : fmt::format("a {} was raised as an error", luaL_typename(vm, 1));
  if (self.has_location(message)) {
    self.park(std::make_exception_ptr(CallError(Code::procedure_error, message)));
  } else {
    self.fail(Code::procedure_error, message);
  }
  return 1;
}

bool Sandbox::has_location(std::string_view message) const {
  return std::ranges::any_of(files_, [&](const auto& file) { return message.starts_with(file); });
}

std::string Sandbox::where() const {
  lua_Debug frame;
  for (int level = 0; lua_getstack(vm(), level, &frame) != 0; ++level) {
    lua_getinfo(vm(), "Sl", &frame);
    if (frame.currentline > 0) return fmt::format("{}:{}", frame.source + 1, frame.currentline);
  }
  return *origin_;
}

void raise(lua_State* vm, std::string_view message) {
  push_text(vm, fmt::format("{}: {}", Sandbox::of(vm).where(), message));
  lua_error(vm);
  __builtin_unreachable();
}

std::string place_of(lua_State* vm, int index, int line) {
  lua_Debug function;
  lua_pushvalue(vm, index);
  BOHM_CHECK(lua_getinfo(vm, ">S", &function) != 0);
  return fmt::format("{}:{}", function.source + 1, line == 0 ? function.linedefined : line);
}

}  // namespace bohm::engine::lua
