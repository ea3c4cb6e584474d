// What comes over the network: requests in both protocols, responses, and etcd's answers.
#include "actors/cluster/keys.h"
#include "actors/etcd/messages.h"
#include "actors/http/body.h"
#include "cli/shell/grid.h"
#include "client/response.h"
#include "json/writer.h"
#include "schema/frame.h"
#include "tests/fuzz/live_server.h"
#include "tests/fuzz/targets.h"

namespace bohm::fuzz {
namespace {

// Takes a whole frame off `stream`, into memory that ends where it does. Null if there is none.
kj::Array<capnp::word> take_frame(std::string_view& stream) {
  const schema::Frame frame = schema::measure_frame(stream, schema::MAX_RESPONSE_BYTES);
  if (frame.state != schema::Frame::State::complete) return nullptr;
  auto words = kj::heapArray<capnp::word>(frame.bytes / sizeof(capnp::word));
  stream.remove_prefix(stream.copy(words.asChars().begin(), frame.bytes));
  return words;
}

void check_lines(std::string_view text) {
  while (!text.empty()) BOHM_CHECK(is_one_plain_line(take_line(text)));
}

void show_outcome(const client::Outcome& outcome) {
  std::string line;
  json::append_outcome(line, outcome);
  check_lines(line);
  check_lines(cli::show_result(outcome.result));
}

// As a client would that had asked for it. Says which kind it is.
schema::Response::Which read_response(kj::ArrayPtr<const capnp::word> frame) {
  using Kind = schema::Response;
  client::Response read({frame.asChars().begin(), frame.asChars().size()});
  const Kind::Which kind = capnp::FlatArrayMessageReader(frame).getRoot<Kind>().which();
  if (kind == Kind::ERROR) (void)(read.error().code() + read.leader());
  if (kind == Kind::APPLICATION) (void)read.application();
  if (kind == Kind::STATUS) (void)read.status();
  if (kind == Kind::APPLIED) (void)read.applied();
  if (kind == Kind::CHECKPOINTED) (void)read.checkpointed();
  if (kind == Kind::BACKUP) (void)read.backup();
  if (kind == Kind::ROWS) {
    const client::Rows piece = read.rows();
    check_lines(cli::Grid(piece.columns).add(piece.rows));
  }
  if (kind == Kind::OUTCOMES) {
    const auto list = read.outcomes();
    for (unsigned at = 0; at < list.size(); ++at) show_outcome(read.outcome(list, at));
  }
  return kind;
}

config::Token token_for(std::string_view options) {
  if (asks_for(options, "read")) return {.name = "reader", .role = config::Role::read};
  if (!asks_for(options, "call")) return {};
  return {.name = "caller", .role = config::Role::call, .procedures = {{"echo", "put"}}};
}

}  // namespace

// A line that names a role, then a client's bytes. The client must be able to read every answer.
bool request(std::string_view input) {
  const config::Token token = token_for(take_line(input));
  const std::string received = ask_gateway(token, input);
  bool is_served = false;
  for (std::string_view rest = received; !rest.empty();) {
    const kj::Array<capnp::word> frame = take_frame(rest);
    BOHM_CHECK(frame != nullptr);
    const schema::Response::Which kind = read_response(frame);
    is_served |= kind != schema::Response::ERROR;
    if (kind == schema::Response::APPLIED) {
      BOHM_CHECK(token.role == config::Role::admin);
      renew_server();  // The next input must find the same application.
    }
  }
  return is_served;
}

// A client's bytes, whole or cut short. Whatever comes back is HTTP, and no failure of ours.
bool http_request(std::string_view input) {
  const std::string received = ask_http(input);
  BOHM_CHECK(received.empty() || received.starts_with("HTTP/1.1 "));
  BOHM_CHECK(!received.starts_with("HTTP/1.1 500") || asks_for(received, R"("status":"failed")"));
  return asks_for(received, "HTTP/1.1 200");
}

// A line with an Idempotency-Key, if any, then a body. It becomes requests that have all its calls.
bool http_body(std::string_view input) {
  const std::string_view key = take_line(input);
  actors::http::Calls calls;
  try {
    calls = actors::http::parse_body(input, key.empty() ? std::nullopt : std::optional(key));
  } catch (const client::Error&) {
    return false;
  }
  std::size_t count = 0;
  for (std::string_view rest = calls.frames; !rest.empty();) {
    const kj::Array<capnp::word> words = take_frame(rest);
    BOHM_CHECK(words != nullptr);
    capnp::FlatArrayMessageReader message(words, {.nestingLimit = 4 * schema::MAX_VALUE_DEPTH});
    const auto root = message.getRoot<schema::Request>();
    BOHM_CHECK(root.totalSize().wordCount < words.size());  // Which follows every pointer.
    count += root.getCalls().size();
  }
  BOHM_CHECK(count == calls.count);
  return true;
}

// Whatever the client takes is shown as plain text.
bool response(std::string_view input) {
  try {
    for (auto frame = take_frame(input); frame != nullptr; frame = take_frame(input)) {
      read_response(frame);
    }
    return input.empty();
  } catch (const client::BadResponse&) {
  } catch (const kj::Exception&) {
  }
  return false;
}

// As each kind of answer, and then as the keys and values of the cluster "c".
bool etcd_answer(std::string_view input) {
  const actors::cluster::Keys keys("c");
  try {
    (void)etcd::read_lease_answer(input);
    (void)etcd::read_watch_answer(input);
    const etcd::Result result = etcd::read_txn_answer(input, {.reads = keys.state_reads()});
    (void)keys.state_of(result);
    for (const etcd::Pair& pair : result.reads.front()) {
      if (!pair.key.starts_with("/bohm/c/log/")) continue;
      BOHM_CHECK(keys.log(keys.mark_of(pair.key)) == pair.key);
    }
    return true;
  } catch (const etcd::Error&) {
  } catch (const actors::cluster::Refusal&) {
  }
  return false;
}

}  // namespace bohm::fuzz
