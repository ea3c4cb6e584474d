// Writes requests in the wire format.
#pragma once

#include <array>
#include <cstddef>
#include <cstdint>
#include <optional>
#include <span>
#include <string>
#include <string_view>
#include <vector>

#include "client/client.h"

namespace bohm::client {

// The bytes that a call adds to a request. Throws Error if no request can hold it.
[[nodiscard]] std::size_t measure_call(std::string_view procedure, Arguments arguments,
                                       std::string_view id);

// A framed `authenticate`. Throws std::invalid_argument if no server could have that secret.
[[nodiscard]] std::string greeting_frame(const std::string& secret);

// One framed Request, in buffers that are used again.
//
// Cap'n Proto's builder needs a list's length before its elements, and a request stays open to
// more calls until it leaves. So calls are laid out here, in the standard encoding: the list grows
// in one buffer, what it points to grows in another, and sealing joins them into one segment.
class Request {
 public:
  // Whether such a call may join those already here. Some options hold for a whole request.
  // So does having an id: a request is then sent again, or not, as a whole.
  [[nodiscard]] bool suits(const CallOptions& options) const {
    return options.unordered == unordered_ && options.at == at_ && options.id.empty() != has_ids_;
  }

  [[nodiscard]] bool empty() const { return head_.empty(); }
  [[nodiscard]] bool has_ids() const { return has_ids_; }

  // `bytes` is what measure_call gave.
  void add_call(std::string_view procedure, Arguments arguments, const CallOptions& options,
                std::size_t bytes);

  // Takes a frame that was built elsewhere.
  void assign(std::string_view frame);

  // Call it once, after the last add_call.
  void seal(bool stale);

  // Leaves only the last `calls` of a sealed request.
  void keep_last(std::size_t calls);

  // To be sent one after the other.
  [[nodiscard]] std::array<std::string_view, 2> parts() const;

  void clear();

 private:
  void write_preamble();

  std::vector<std::uint64_t> head_;
  std::vector<std::uint64_t> body_;  // Zeroed some way ahead: growing it for each call is slow.
  std::size_t body_words_ = 0;
  bool unordered_ = false;
  bool has_ids_ = false;
  bool stale_ = false;
  std::optional<std::uint64_t> at_;
};

}  // namespace bohm::client
