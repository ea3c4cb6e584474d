#include "actors/gateway/stream.h"

#include <linux/sockios.h>
#include <sys/epoll.h>
#include <sys/ioctl.h>
#include <sys/socket.h>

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
  const ssize_t result = recv(socket_.get(), in_.extend(room), room, 0);
  const std::size_t count = result > 0 ? static_cast<std::size_t>(result) : 0;
  in_.truncate(held + count);

  if (result < 0 && errno == EINTR) return false;
  if (result < 0 && errno != EAGAIN) broken_ = true;
  if (result == 0) peer_finished_ = true;
  if (count == room) read_bytes_ = std::min(2 * read_bytes_, most_read_bytes);

  // A short read has emptied the socket, which spares the call that would say so. But the end of
  // the stream may still lie behind it, and will not be reported again.
  readable_ = count == room || (count != 0 && hung_up_);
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
    const ssize_t result = send(socket_.get(), out_.data() + sent_, unsent_bytes(), MSG_NOSIGNAL);
    if (result >= 0) {
      sent_ += static_cast<std::size_t>(result);
      has_sent_ = true;
    } else if (errno == EAGAIN) {
      writable_ = false;
    } else if (errno != EINTR) {
      broken_ = true;
    }
  }
  if (sent_ >= unsent_bytes()) sent_ -= drop_front(out_, sent_);  // So no byte is moved often.
}

bool Stream::all_acknowledged() const {
  int queued = 0;
  return unsent_bytes() == 0 && ioctl(socket_.get(), SIOCOUTQ, &queued) == 0 && queued == 0;
}

void Stream::finish_sending() { shutdown(socket_.get(), SHUT_WR); }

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
