#include "schema/frame.h"

#include <bit>
#include <cstdint>
#include <cstring>

#include "schema/wire.capnp.h"

namespace bohm::schema {
namespace {

static_assert(std::endian::native == std::endian::little);

constexpr std::size_t word_bytes = 8;

std::size_t table_entry(std::string_view stream, std::size_t index) {
  std::uint32_t entry = 0;
  std::memcpy(&entry, stream.data() + index * sizeof entry, sizeof entry);
  return entry;
}

}  // namespace

Frame measure_frame(std::string_view stream, std::size_t max_bytes) {
  if (stream.size() < word_bytes) return {Frame::State::incomplete, word_bytes};

  const std::size_t segments = table_entry(stream, 0) + 1;
  if (segments > MAX_SEGMENTS) return {Frame::State::too_many_segments, word_bytes};
  const std::size_t table_bytes = (segments / 2 + 1) * word_bytes;
  if (stream.size() < table_bytes) return {Frame::State::incomplete, table_bytes};

  std::size_t segment_bytes = 0;
  for (std::size_t at = 1; at <= segments; ++at) {
    segment_bytes += table_entry(stream, at) * word_bytes;
  }
  const std::size_t bytes = table_bytes + segment_bytes;
  if (segment_bytes > max_bytes) return {Frame::State::too_large, bytes};
  return {stream.size() < bytes ? Frame::State::incomplete : Frame::State::complete, bytes};
}

}  // namespace bohm::schema
