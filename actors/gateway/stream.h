// A client's socket, with a buffer each way. Nothing here blocks. Both buffers keep frames aligned
// to words, so messages are read and built in place.
#pragma once

#include <chrono>
#include <string_view>

#include "actors/gateway/channel.h"
#include "engine/base/bytes.h"

namespace bohm::actors {

inline constexpr std::size_t word_bytes = 8;

class Stream {
 public:
  explicit Stream(Channel channel) : channel_(std::move(channel)) {}

  // Takes what epoll has reported. It reports edges, so the stream remembers them.
  void notice(unsigned events);

  // Reads once, if there may be something, with room for a frame of `frame_bytes`. Returns whether
  // anything came. What received() gave before is then void.
  bool receive(std::size_t frame_bytes);
  [[nodiscard]] std::string_view received() const { return in_.view().substr(consumed_); }
  void consume(std::size_t bytes) { consumed_ += bytes; }
  void discard_input();
  [[nodiscard]] bool may_receive() const { return readable_; }
  [[nodiscard]] bool peer_finished() const { return peer_finished_; }  // It will send no more.

  // Add whole frames to outbox(), then flush().
  [[nodiscard]] engine::ByteBuffer& outbox() { return out_; }
  void flush();
  [[nodiscard]] std::size_t unsent_bytes() const { return out_.size() - sent_; }
  [[nodiscard]] bool all_acknowledged() const;  // The peer's machine has all that was sent.
  void finish_sending() { channel_.finish_sending(); }

  void close() { *this = Stream(Channel()); }
  [[nodiscard]] int fd() const { return channel_.fd(); }
  [[nodiscard]] bool open() const { return channel_.is_open(); }
  [[nodiscard]] bool lacks_tls() const { return channel_.lacks_tls(); }
  [[nodiscard]] bool is_shaking_hands() const { return channel_.is_shaking_hands(); }
  [[nodiscard]] bool broken() const { return broken_; }

  // Whether any bytes have come, or gone, since it was last asked.
  [[nodiscard]] bool has_received() { return std::exchange(has_received_, false); }
  [[nodiscard]] bool has_sent() { return std::exchange(has_sent_, false); }

  [[nodiscard]] std::size_t buffer_bytes() const { return in_.capacity() + out_.capacity(); }
  void release_empty_buffers();

 private:
  static constexpr std::size_t least_read_bytes = 4U << 10U;

  Channel channel_;
  engine::ByteBuffer in_;
  std::size_t consumed_ = 0;
  std::size_t read_bytes_ = least_read_bytes;  // Grows while the client fills it.
  engine::ByteBuffer out_;
  std::size_t sent_ = 0;

  bool readable_ = false;
  bool writable_ = true;
  bool hung_up_ = false;
  bool peer_finished_ = false;
  bool broken_ = false;
  bool has_received_ = false;
  bool has_sent_ = false;
};

}  // namespace bohm::actors
