// BOHM_CHECK states an invariant of our own. It stays on in release: stopping beats corrupting.
#pragma once

namespace bohm::engine {

[[noreturn]] void check_failed(const char* condition, const char* file, int line);

}  // namespace bohm::engine

#define BOHM_CHECK(condition)         \
  (__builtin_expect(!!(condition), 1) \
       ? void(0)                      \
       : ::bohm::engine::check_failed(#condition, __FILE__, __LINE__))
