// What HTTP's clients may cost the server. docs/http.md is the user's view of this file.
#pragma once

#include <cstddef>

namespace bohm::actors::http {

inline constexpr std::size_t max_head_bytes = 16U << 10U;
inline constexpr std::size_t max_head_lines = 100;
inline constexpr std::size_t max_known_header_bytes = 2048;
inline constexpr std::size_t max_body_bytes = 4U << 20U;

// Past these in all connections' buffers, a body is refused, and an answer ends its connection. An
// answer has more room, since its calls have had their effects.
inline constexpr std::size_t max_total_bytes_for_body = 128U << 20U;
inline constexpr std::size_t max_total_bytes_for_answer = 256U << 20U;
inline constexpr std::size_t assured_bytes = 128U << 10U;  // For each, whatever the others hold.

}  // namespace bohm::actors::http
