#include "actors/gateway/stream.h"

#include <sys/epoll.h>

#include <algorithm>

namespace bohm::actors {
namespace {

constexpr std::size_t most_read_bytes = 128U << 10U;

// Drops what is used up at the front of `buffer`, by whole words, and returns how much that was.
std::size_t drop_front(engine::ByteBuffer& buffer, std::size_t used) {
  const std::size_t dropped = used - used % word_bytes;
  const std::size_t kept = buffer.size() - dropped;
  if (kept == 0) {
    buffer.clear();
  } else if (dropped != 0) {
    std::memmove(buffer.data(), buffer.data() + dropped, kept);
    buffer.truncate(kept);
  }
  return dropped;
}

}  // namespace

void Stream::notice(unsigned events) {
  if (channel_.has_tls())
    events |= EPOLLIN | EPOLLOUT;  // A read may have to write, and the reverse.
  hung_up_ = hung_up_ || (events & EPOLLRDHUP) != 0;
  readable_ = !peer_finished_ && (readable_ || hung_up_ || (events & EPOLLIN) != 0);
  writable_ = writable_ || (events & EPOLLOUT) != 0;
  broken_ = broken_ || (events & EPOLLERR) != 0;
}

bool Stream::receive(std::size_t frame_bytes) {
  if (!readable_) return false;
  consumed_ -= drop_front(in_, consumed_);

  // A frame's header is only a claim, so the buffer grows with what really arrives.
  const std::size_t held = in_.size();
  const std::size_t missing = frame_bytes > held ? frame_bytes - held : 0;
  const std::size_t room = std::max(read_bytes_, std::min(missing, held));
  const auto [count, stop] = channel_.receive({in_.extend(room), room});
  in_.truncate(held + count);

  broken_ = broken_ || stop == Channel::Stop::broken;
  peer_finished_ = stop == Channel::Stop::ended;
  if (count == room) read_bytes_ = std::min(2 * read_bytes_, most_read_bytes);

  // The end of the stream will not be reported again.
  readable_ = stop == Channel::Stop::done || (stop == Channel::Stop::drained && hung_up_);
  has_received_ = has_received_ || count != 0;
  return count != 0;
}

void Stream::discard_input() {
  in_.clear();
  consumed_ = 0;
  receive(0);
}

void Stream::flush() {
  while (unsent_bytes() != 0 && writable_ && !broken_) {
    const auto [count, stop] = channel_.send(out_.view().substr(sent_));
    sent_ += count;
    has_sent_ = has_sent_ || count != 0;
    writable_ = stop != Channel::Stop::blocked;
    broken_ = stop == Channel::Stop::broken;
  }
  if (sent_ >= unsent_bytes()) sent_ -= drop_front(out_, sent_);  // So no byte is moved often.
}

bool Stream::all_acknowledged() const { return unsent_bytes() == 0 && channel_.all_acknowledged(); }

void Stream::release_empty_buffers() {
  if (unsent_bytes() == 0) {
    out_ = {};
    sent_ = 0;
  }
  if (received().empty()) {
    in_ = {};
    consumed_ = 0;
    read_bytes_ = least_read_bytes;
  }
}

}  // namespace bohm::actors
