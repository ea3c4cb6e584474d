// What the gateway knows of one client. Only the gateway's thread touches it.
//
// Calls in the pipeline hold it by shared pointer, so it outlasts its socket until they return.
#pragma once

#include <capnp/serialize.h>

#include <chrono>
#include <functional>
#include <memory>
#include <optional>
#include <string>

#include "actors/cluster/standing.h"
#include "actors/gateway/stream.h"
#include "config/security.h"
#include "engine/base/ids.h"
#include "engine/base/outcome.h"
#include "schema/wire.capnp.h"

namespace bohm::actors {

struct ReadJob;

// A dump or a backup. It appends its next response, and says whether more follow. Throws CallError.
using Download = std::function<bool(engine::ByteBuffer&)>;

// A request that is being served. It is read in place, at the front of what the stream received.
class Request {
 public:
  explicit Request(std::string_view frame);

  [[nodiscard]] std::size_t frame_bytes() const { return frame_bytes_; }
  [[nodiscard]] schema::Request::Reader root() const { return root_; }
  [[nodiscard]] const std::optional<engine::Problem>& problem() const { return problem_; }

  [[nodiscard]] bool has_calls() const { return taken_ < calls_.size(); }
  [[nodiscard]] std::size_t calls_left() const { return calls_.size() - taken_; }
  [[nodiscard]] schema::Call::Reader call_ahead(std::size_t by) const {
    return calls_[taken_ + static_cast<unsigned>(by)];
  }
  void skip_calls(std::size_t count) { taken_ += static_cast<unsigned>(count); }

  [[nodiscard]] std::optional<engine::Timestamp> at() const {
    return root_.getPast() ? std::optional(engine::Timestamp{root_.getAt()}) : std::nullopt;
  }

  // Set while its next call is to run on a snapshot. A message may be read only so often, so that
  // is found out once, and calls that have been copied out are kept.
  bool reads_next = false;
  std::shared_ptr<ReadJob> unfinished_reads;

  bool in_cluster = false;
  bool is_confirmed = false;  // The server has led at some moment since it came.
  bool is_for_follower = false;

 private:
  std::size_t frame_bytes_;
  std::optional<capnp::FlatArrayMessageReader> message_;
  schema::Request::Reader root_;
  capnp::List<schema::Call>::Reader calls_;
  unsigned taken_ = 0;
  std::optional<engine::Problem> problem_;  // If it cannot be read.
};

struct Connection {
  using Clock = std::chrono::steady_clock;

  enum class State {
    serving,
    ending,     // It takes no more requests, and sends what is owed.
    lingering,  // All is sent. Closing with input unread would reset it, and lose that.
  };

  Connection(Channel channel, std::string peer_address, const config::Token* known_token)
      : stream(std::move(channel)), peer(std::move(peer_address)), token(known_token) {}

  // It takes no more requests, and says why after its last answer.
  void end_with(cluster::Referral why) {
    request.reset();
    state = State::ending;
    last_word = std::move(why);
  }

  // No answer is better than a wrong one: its client learns that the outcomes are unknown.
  void end_in_silence() {
    if (!awaits_actor) request.reset();
    last_word.reset();
    state = State::ending;
    cut_off = true;
  }

  [[nodiscard]] bool is_in_use() const {
    return request || download || awaits_actor || queued || unanswered_calls != 0 ||
           stream.unsent_bytes() != 0 || !stream.received().empty();
  }

  void finish_request() {
    stream.consume(request->frame_bytes());
    request.reset();
  }

  Stream stream;
  std::string peer;
  const config::Token* token;                // Null until it has shown one.
  std::optional<config::Token> local_token;  // Of one from inside the process.
  State state = State::serving;
  std::optional<Request> request;
  std::optional<cluster::Referral> last_word;  // Why it is ending, to follow the answers.

  // Answers keep the order of their requests. Sequenced calls do so by themselves. Anything else
  // waits until the calls before it are answered, and holds up those behind it.
  std::size_t unanswered_calls = 0;
  std::size_t expected_bytes = 0;  // Of their answers.
  bool awaits_trial = false;       // Its last call may run again, so the next must wait for it.
  bool awaits_actor = false;
  bool cut_off = false;  // One answer is lost, so it gets no later one.
  std::shared_ptr<Download> download;

  bool queued = false;                           // For a turn.
  std::size_t counted_bytes = 0;                 // Its buffers' part in the gateway's total.
  std::optional<Clock::time_point> waits_since;  // For outcomes, or since the last sign of life.
  const Clock::time_point opened = Clock::now();
  Clock::time_point last_progress = opened;
  Clock::time_point last_use = opened;
};

using ConnectionPtr = std::shared_ptr<Connection>;

}  // namespace bohm::actors
