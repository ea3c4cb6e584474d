// Gathers the gateway's responses to the calls of one body into a reply.
#pragma once

#include <cstddef>
#include <string_view>

#include "actors/http/body.h"
#include "actors/http/reply.h"

namespace bohm::actors::http {

class Answer {
 public:
  // `calls` are at least one. `is_secure` says whether the leader, like this server, has TLS.
  Answer(const Calls& calls, bool is_secure);

  // Takes the next response, or an empty frame if the gateway has ended the link.
  void take(std::string_view frame);

  [[nodiscard]] bool is_complete() const { return answered_ == count_; }

  // Once a list has an outcome, its status is settled, and its body may be taken away in pieces.
  [[nodiscard]] Reply& reply() { return reply_; }

 private:
  void add(const client::Outcome& outcome);
  void take_last_word(std::string_view frame);

  std::size_t count_;
  bool is_list_;
  bool is_secure_;
  std::size_t answered_ = 0;
  Reply reply_;
};

}  // namespace bohm::actors::http
