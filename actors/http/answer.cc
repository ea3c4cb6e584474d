#include "actors/http/answer.h"

#include <fmt/core.h>

#include "client/response.h"
#include "engine/base/check.h"
#include "json/writer.h"

namespace bohm::actors::http {

Answer::Answer(const Calls& calls, bool is_secure)
    : count_(calls.count), is_list_(calls.is_list), is_secure_(is_secure) {}

void Answer::take(std::string_view frame) {
  if (frame.empty()) {
    const client::Outcome lost{
        .status = client::Status::unknown,
        .code = "connection_lost",
        .reason = "the server lost track of the call, which took effect wholly or not at all"};
    while (!is_complete()) add(lost);
    return;
  }
  client::Response response(frame);
  if (response.is_error()) return take_last_word(frame);
  const auto outcomes = response.outcomes();
  for (unsigned at = 0; at < outcomes.size(); ++at) add(response.outcome(outcomes, at));
}

void Answer::add(const client::Outcome& outcome) {
  BOHM_CHECK(!is_complete());
  ++answered_;
  if (!is_list_) {
    reply_ = reply_of(outcome);
    return;
  }
  reply_.body += answered_ == 1 ? '[' : ',';
  json::append_outcome(reply_.body, outcome);
  if (is_complete()) reply_.body += "]\n";
}

// The gateway runs nothing that it has not answered by then. A client sends the whole body again
// after a redirect, so there is one only if none of the calls has run.
void Answer::take_last_word(std::string_view frame) {
  capnp::FlatArrayMessageReader message(kj::arrayPtr(
      reinterpret_cast<const capnp::word*>(frame.data()), frame.size() / sizeof(capnp::word)));
  const schema::Problem::Reader problem = message.getRoot<schema::Response>().getError();
  const client::Outcome refused{.code = problem.getCode(), .reason = problem.getReason()};
  if (answered_ != 0) {
    while (!is_complete()) add(refused);
    return;
  }
  answered_ = count_;
  reply_ = reply_of(refused);
  if (!problem.hasLeaderHttp()) return;
  reply_.status = 307;
  reply_.header_name = "Location";
  reply_.header_value =
      fmt::format("{}://{}/v1/call", is_secure_ ? "https" : "http", problem.getLeaderHttp().cStr());
}

}  // namespace bohm::actors::http
