#include "engine/base/bytes.h"

#include <algorithm>

namespace bohm::engine {

void ByteBuffer::grow(std::size_t bytes) {
  constexpr std::size_t least_bytes = 256;
  const std::size_t capacity = std::max({size_ + bytes, 2 * capacity_, least_bytes});
  auto data = std::make_unique_for_overwrite<char[]>(capacity);
  if (size_ != 0) std::memcpy(data.get(), data_.get(), size_);
  data_ = std::move(data);
  capacity_ = capacity;
}

}  // namespace bohm::engine
