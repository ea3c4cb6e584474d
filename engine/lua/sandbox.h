// One Lua interpreter, its budgets, and the way out of it that `pcall` cannot block.
//
// Lua unwinds with C++ exceptions and swallows any other that reaches it. So ours are parked here
// while a Lua error unwinds the interpreter, and thrown again outside.
#pragma once

#include <cstdint>
#include <exception>
#include <lua5.4/lua.hpp>
#include <memory>
#include <string>
#include <string_view>
#include <vector>

#include "engine/base/outcome.h"
#include "engine/procedure/procedure.h"

namespace bohm::engine::lua {

// For one thread at a time.
class Sandbox {
 public:
  struct Work {
    std::uint64_t steps = 0;
    std::uint64_t bytes = 0;
  };

  Sandbox();
  Sandbox(const Sandbox&) = delete;
  Sandbox& operator=(const Sandbox&) = delete;

  [[nodiscard]] static Sandbox& of(lua_State* vm) {
    return **static_cast<Sandbox**>(lua_getextraspace(vm));
  }

  [[nodiscard]] lua_State* vm() const { return vm_.get(); }

  // Runs `body`, which may use Lua's API, on an empty stack and with fresh budgets. Any failure
  // leaves as a CallError that starts with "file:line: ", which is `origin` if no Lua code was
  // running. Unready passes through.
  template <class Body>
  void enter(const std::string& origin, Body body) {
    protect(origin, &body, [](void* erased) { (*static_cast<Body*>(erased))(); });
  }

  // Runs `body` from inside Lua. What it throws ends the call.
  template <class Body>
  auto guard(Body body) {
    try {
      return body();
    } catch (const CallError& error) {
      fail(error.code(), error.what());
    } catch (const Unready&) {
      park(std::current_exception());
    } catch (const std::exception& error) {
      fail(Code::procedure_error, error.what());
    }
    stop();
  }

  // Pushes the function that runs a source file.
  void load(const std::string& name, std::string_view text);

  // Unwinds to enter(), which returns normally unless a failure is parked.
  [[noreturn]] void stop();
  [[nodiscard]] bool stopped() const { return stopped_; }

  // Each stops the call if that spends its budget.
  void charge(std::uint64_t steps);
  void charge_comparisons(std::uint64_t count);
  void require_room(std::uint64_t bytes);  // For a string that is about to be built.
  void limit_spread(std::uint64_t values);

  // Makes the budgets whole again. Returns all that has been spent since enter().
  Work renew();

  // The strings that exist now may take part in any later call.
  void keep_strings() { kept_comparison_steps_ = comparison_steps_; }
  [[nodiscard]] bool keeps_slow_strings() const { return kept_comparison_steps_ > 1; }

  // "file:line" of the innermost Lua function that is running.
  [[nodiscard]] std::string where() const;

 private:
  static void* allocate(void* self, void* block, std::size_t old_bytes, std::size_t bytes);
  static void count_instructions(lua_State* vm, lua_Debug* frame);
  static int describe_error(lua_State* vm);

  void protect(const std::string& origin, void* body, void (*call)(void*));
  [[nodiscard]] bool admit_object(std::size_t bytes);
  void weigh_string();
  [[nodiscard]] bool has_location(std::string_view message) const;
  void fail(Code code, std::string_view reason);
  void fail_for_memory();
  void park(std::exception_ptr failure);

  std::uint64_t steps_left_ = 0;
  std::size_t bytes_left_ = 0;
  Work spent_;                          // Up to the last renewal.
  std::uint64_t comparison_steps_ = 1;  // For the slowest string that this call can have seen.
  std::uint64_t kept_comparison_steps_ = 1;
  std::string_view unweighed_;  // The newest long string, which Lua fills after allocating it.
  bool stopped_ = false;
  std::exception_ptr failure_;
  const std::string* origin_ = nullptr;  // Null outside enter(), where nothing is charged.
  std::vector<std::string> files_;
  std::unique_ptr<lua_State, void (*)(lua_State*)> vm_;  // Last: it allocates through the rest.
};

// The string at `index`, which must be one.
[[nodiscard]] inline std::string_view text_at(lua_State* vm, int index) {
  std::size_t size = 0;
  const char* const data = lua_tolstring(vm, index, &size);
  return {data, size};
}

// Unlike lua_pushstring it has no cache, so what it allocates does not depend on earlier calls.
inline void push_text(lua_State* vm, std::string_view text) {
  lua_pushlstring(vm, text.data(), text.size());
}

// Fails the call, from inside Sandbox::guard(). `pcall` cannot catch it.
[[noreturn]] inline void refuse(const std::string& why) {
  throw CallError(Code::procedure_error, why);
}

// Raises an ordinary Lua error, which `pcall` can catch.
[[noreturn]] void raise(lua_State* vm, std::string_view message);

// "file:line" of the definition of the Lua function at `index`, or of another `line` in its file.
[[nodiscard]] std::string place_of(lua_State* vm, int index, int line = 0);

}  // namespace bohm::engine::lua
