// Unaligned loads and stores, and a buffer to make them in.
#pragma once

#include <cstddef>
#include <cstring>
#include <memory>
#include <span>
#include <string_view>
#include <utility>

namespace bohm::engine {

template <class T>
[[nodiscard]] T load(const char* from) {
  T value;
  std::memcpy(&value, from, sizeof value);
  return value;
}

template <class T>
void store(char* to, T value) {
  std::memcpy(to, &value, sizeof value);
}

// As memcpy, with no call for the short rows that most tables have.
inline void copy_bytes(char* to, std::string_view from) {
  const auto copy_ends = [&]<std::size_t bytes>() {  // The two may overlap.
    std::memcpy(to, from.data(), bytes);
    std::memcpy(to + from.size() - bytes, from.data() + from.size() - bytes, bytes);
  };
  if (from.size() >= 8 && from.size() <= 16) {
    copy_ends.operator()<8>();
  } else if (from.size() > 16 && from.size() <= 32) {
    copy_ends.operator()<16>();
  } else if (!from.empty()) {
    std::memcpy(to, from.data(), from.size());
  }
}

// Growing bytes, aligned to 8. Unlike a string or a vector, it does not fill what it hands out.
class ByteBuffer {
 public:
  ByteBuffer() = default;
  ByteBuffer(ByteBuffer&& other) noexcept { *this = std::move(other); }
  ByteBuffer& operator=(ByteBuffer&& other) noexcept {
    data_ = std::move(other.data_);
    size_ = std::exchange(other.size_, 0);
    capacity_ = std::exchange(other.capacity_, 0);
    return *this;
  }

  // Adds `bytes` at the end and returns where they start. Earlier bytes may move.
  char* extend(std::size_t bytes) {
    if (capacity_ - size_ < bytes) grow(bytes);
    return data_.get() + std::exchange(size_, size_ + bytes);
  }

  void append(std::string_view bytes) {
    if (!bytes.empty()) std::memcpy(extend(bytes.size()), bytes.data(), bytes.size());
  }

  void truncate(std::size_t size) { size_ = size; }

  // Keeps the memory for the next use, unless one large use has blown it up.
  void clear(std::size_t keep_bytes = 1U << 20U) {
    size_ = 0;
    if (capacity_ > keep_bytes) *this = {};
  }

  [[nodiscard]] char* data() { return data_.get(); }
  [[nodiscard]] std::size_t size() const { return size_; }
  [[nodiscard]] std::size_t capacity() const { return capacity_; }
  [[nodiscard]] std::string_view view() const { return {data_.get(), size_}; }

 private:
  void grow(std::size_t bytes);

  std::unique_ptr<char[]> data_;
  std::size_t size_ = 0;
  std::size_t capacity_ = 0;
};

// A ByteBuffer of plain structs.
template <class T>
class Array {
 public:
  // The new one is not initialised. Earlier ones may move.
  T& extend() { return *reinterpret_cast<T*>(bytes_.extend(sizeof(T))); }

  void truncate(std::size_t size) { bytes_.truncate(size * sizeof(T)); }
  void clear() { bytes_.clear(); }

  [[nodiscard]] std::size_t size() const { return bytes_.size() / sizeof(T); }
  [[nodiscard]] std::span<T> items() { return {reinterpret_cast<T*>(bytes_.data()), size()}; }

 private:
  ByteBuffer bytes_;
};

}  // namespace bohm::engine
