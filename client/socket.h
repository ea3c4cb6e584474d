// The bytes of a connection: opening it, and cutting what arrives into frames.
#pragma once

#include <kj/io.h>

#include <atomic>
#include <chrono>
#include <cstddef>
#include <cstdint>
#include <span>
#include <string>
#include <string_view>
#include <vector>

#include "schema/address.h"

namespace bohm::client {

struct Socket {
  kj::AutoCloseFd fd;  // In blocking mode.
  std::string address;
};

// How long a wait may go on after it is cancelled.
inline constexpr std::chrono::milliseconds cancel_check_interval{20};

// Throws std::runtime_error with the cause alone.
[[nodiscard]] Socket connect_to(const schema::Address& address, std::chrono::milliseconds timeout,
                                const std::atomic<bool>& cancelled);

// It grows with the bytes that arrive, never with the size that a frame claims.
class FrameBuffer {
 public:
  // Where to read to, never empty. It ends the life of the frames given so far.
  [[nodiscard]] std::span<char> space();
  void filled(std::size_t bytes);

  // The next whole frame, aligned to 8 bytes, or nothing. Throws BadResponse.
  [[nodiscard]] std::string_view next_frame();

 private:
  [[nodiscard]] char* data() { return reinterpret_cast<char*>(words_.data()); }
  [[nodiscard]] std::size_t capacity() const { return words_.size() * sizeof(std::uint64_t); }

  std::vector<std::uint64_t> words_;
  std::size_t begin_ = 0;
  std::size_t end_ = 0;
};

}  // namespace bohm::client
