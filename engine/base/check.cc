#include "engine/base/check.h"

#include <cstdio>
#include <cstdlib>

namespace bohm::engine {

void check_failed(const char* condition, const char* file, int line) {
  static_cast<void>(
      std::fprintf(stderr, "bohm: internal error at %s:%d: expected %s\n", file, line, condition));
  std::abort();
}

}  // namespace bohm::engine
