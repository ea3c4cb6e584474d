// Finds where a Cap'n Proto message ends in a stream, trusting nothing in it.
//
// The library's own stream readers block, and version 0.9.2 overflows on a segment count of
// 0xFFFFFFFF. So both ends measure a frame here before they hand it to a reader.
#pragma once

#include <cstddef>
#include <string_view>

namespace bohm::schema {

struct Frame {
  enum class State { incomplete, complete, too_many_segments, too_large };

  State state;
  std::size_t bytes;  // Of the whole frame, as far as the bytes at hand tell. A multiple of 8.
};

// Measures the frame at the start of `stream`, whose segments may hold `max_bytes`.
[[nodiscard]] Frame measure_frame(std::string_view stream, std::size_t max_bytes);

}  // namespace bohm::schema
