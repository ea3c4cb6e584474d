#include "actors/http/link.h"

#include <algorithm>
#include <cstring>

#include "client/response.h"
#include "engine/base/check.h"
#include "schema/frame.h"
#include "schema/wire.capnp.h"

namespace bohm::actors::http {
namespace {

constexpr std::size_t least_read_bytes = 4096;

}  // namespace

Link::Link(kj::UnixEventPort& port, Descriptor socket, const config::Token& token)
    : socket_(port, std::move(socket), nullptr, std::nullopt), token_(&token) {}

// Between requests the gateway says nothing, unless it ends the link.
bool Link::suits(const config::Token& token) const {
  return token_ == &token && !has_ended_ && received_bytes_ == last_frame_bytes_ &&
         socket_.is_silent();
}

// If the gateway has gone, receive() finds out, and may still learn why.
void Link::send(std::string frames) {
  sending_ = kj::READY_NOW;
  unsent_ = std::move(frames);
  sending_ = socket_.write(unsent_)
                 .then([this] { std::string().swap(unsent_); })
                 .eagerlyEvaluate([](kj::Exception&&) {});
}

kj::Promise<std::string_view> Link::receive() {
  drop_last_frame();
  const std::string_view bytes(received(), received_bytes_);
  const schema::Frame frame = schema::measure_frame(bytes, schema::MAX_RESPONSE_BYTES);
  if (frame.state == schema::Frame::State::complete) {
    last_frame_bytes_ = frame.bytes;
    // The end that follows a last word may still be on its way.
    has_ended_ = client::Response(bytes.substr(0, frame.bytes)).is_error();
    return bytes.substr(0, frame.bytes);
  }
  BOHM_CHECK(frame.state == schema::Frame::State::incomplete);

  const std::size_t wanted = std::max(frame.bytes, least_read_bytes);
  words_.resize(std::max(words_.size(), wanted / sizeof(std::uint64_t)));
  return socket_.read({received() + received_bytes_, wanted - received_bytes_})
      .then([this](std::size_t count) -> kj::Promise<std::string_view> {
        received_bytes_ += count;
        has_ended_ = count == 0;
        if (has_ended_) return std::string_view();
        return receive();
      });
}

void Link::drop_last_frame() {
  if (last_frame_bytes_ == 0) return;
  received_bytes_ -= last_frame_bytes_;
  std::memmove(received(), received() + std::exchange(last_frame_bytes_, 0), received_bytes_);
}

void Link::release_buffer() {
  drop_last_frame();
  words_.resize(std::max(received_bytes_ + 7, least_read_bytes) / sizeof(std::uint64_t));
  words_.shrink_to_fit();
}

std::size_t Link::buffer_bytes() const {
  return unsent_.capacity() + words_.capacity() * sizeof(std::uint64_t);
}

}  // namespace bohm::actors::http
