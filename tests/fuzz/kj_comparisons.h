// Cap'n Proto 0.9 counts on these being rewritten from their mirror images, which clang has not
// done since version 16 (P2468). `run` puts this before every file that it compiles.
#pragma once

#include <kj/string.h>

#if __cpp_impl_three_way_comparison  // Before C++20, as in CMake's probes, it has its own.
namespace kj {

inline bool operator==(const char* one, const StringPtr& other) { return other == one; }
inline bool operator!=(const char* one, const StringPtr& other) { return other != one; }

}  // namespace kj
#endif
