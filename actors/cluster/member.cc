#include "actors/cluster/member.h"

#include <pthread.h>
#include <spdlog/spdlog.h>

#include <future>

#include "actors/cluster/etcd_log.h"
#include "actors/cluster/joining.h"
#include "actors/cluster/trimming.h"
#include "engine/base/text.h"
#include "engine/storage/survey.h"

namespace bohm::actors::cluster {
namespace {

using engine::Membership;
using namespace std::chrono_literals;

constexpr auto look_period = 200ms;  // However quiet etcd is.
constexpr auto gather_time = 5ms;    // A follower lets entries gather, to spare etcd its reads.

constexpr const char* handing_over = "this server is handing over";

Peer peer_of(const config::Topology& topology) {
  const schema::Address address = topology.cluster->advertise.value_or(topology.listen);
  return {address.to_string(),
          topology.http ? schema::Address{address.host, topology.http->port}.to_string() : ""};
}

}  // namespace

// Tells when calls have waited for the log, with none getting through, for longer than etcd can be
// the cause: an append gives up long before.
class LogWatch {
 public:
  LogWatch(const Pipeline& pipeline, const Link& link)
      : pipeline_(pipeline), patience_(2 * link.patience()) {}

  [[nodiscard]] bool is_stalled() {
    const engine::Timestamp ts = pipeline_.executed();
    if (std::exchange(ts_, ts) != ts || pipeline_.flow().at_log == 0) since_ = Clock::now();
    return Clock::now() - since_ > patience_;
  }

 private:
  const Pipeline& pipeline_;
  const Clock::duration patience_;
  engine::Timestamp ts_{};
  Clock::time_point since_ = Clock::now();
};

Member::Member(config::Topology topology, engine::Application application,
               const GatewayLimits& limits, std::function<void(const std::string&)> on_failure)
    : topology_(std::move(topology)),
      application_(std::move(application)),
      limits_(limits),
      on_failure_(std::move(on_failure)),
      self_(peer_of(topology_)),
      link_(*topology_.cluster),
      standing_(link_.keys.name()),
      directory_(
          open_directory(topology_.storage.value().directory, engine::Directory::Access::write)) {
  check_directory(link_, *directory_);
  join(false);
  start();
  thread_ = std::thread([this] { run(); });
}

Member::~Member() {
  link_.halt.raise();
  standing_.step_down(handing_over);
  thread_.join();
}

Descriptor Member::connect(const config::Token& token, std::string peer) {
  const std::lock_guard lock(gateway_mutex_);
  if (!gateway_) throw std::runtime_error("the server is catching up with its cluster");
  return gateway_->connect(token, std::move(peer));
}

// A member that has data need not wait for etcd: it can say why it takes no calls.
void Member::join(bool is_behind) {
  const bool is_empty = engine::Listing(*directory_).is_empty();
  if (!is_empty && !is_behind && Membership::read(*directory_)) {
    try {
      enrol(link_, *directory_);  // Before a recovery writes to a directory that is another's.
    } catch (const etcd::Error& error) {
      complain(error.what());
    }
    return;
  }
  persist([&] {
    const State state = enrol(link_, *directory_);
    if (is_empty ? !state.identity.value().seeded && state.floor.position == 0 : !is_behind) return;
    if (!presence_) presence_.emplace(link_, self_);  // So the log waits for it, if it can.
    if (const auto why = fetch_checkpoint(link_, *directory_, topology_.tls, self_.address)) {
      throw etcd::Error("this server needs a checkpoint, and " + *why);
    }
  });
}

void Member::start() {
  pipeline_.emplace(topology_, application_, engine::Environment{.directory = directory_});
  follower_.emplace(link_, *pipeline_);
  const Mark end = own_end();
  persist([&] { found(link_, *directory_, end); });
  membership_ = Membership::read(*directory_).value();
  try {
    std::ignore = observe(link_.state(), end);
  } catch (const etcd::Error& error) {
    complain(error.what());
  }

  // The port is shut while the server cannot answer, so that clients try the next.
  auto gateway = std::make_unique<Gateway>(Listener(topology_.listen), *pipeline_, topology_,
                                           limits_, &standing_);
  const std::lock_guard lock(gateway_mutex_);
  gateway_ = std::move(gateway);
}

void Member::stop() {
  std::unique_ptr<Gateway> gateway;
  {
    const std::lock_guard lock(gateway_mutex_);
    gateway.swap(gateway_);
  }
  presence_.reset();
  gateway.reset();
  follower_.reset();
  pipeline_.reset();
}

void Member::run() {
  pthread_setname_np(pthread_self(), "bohm-member");
  std::optional<std::string> failure;
  try {
    for (;;) {
      const std::optional<State> won = follow();
      if (won) lead(*won);
      stop();
      if (link_.halt.wait()) break;
      join(!won);
      if (link_.halt.wait()) break;
      start();
    }
  } catch (const engine::Divergence& error) {
    failure = error.what();
    membership_.state = Membership::State::diverged;
    try {
      membership_.write(*directory_);
    } catch (const engine::StorageError& second) {
      spdlog::error("{}", second.what());
    }
  } catch (const std::runtime_error& error) {
    failure = error.what();
  }
  stop();
  if (failure && on_failure_) on_failure_(*failure);
}

std::optional<State> Member::follow() {
  std::string known_leader;
  bool has_campaigned = false;  // An epoch from an earlier life may still have writes on their way.
  for (Clock::time_point seen = Clock::now(); !link_.halt.wait();) {
    try {
      const Mark end = own_end();
      State state = observe(link_.state(), end);
      seen = Clock::now();
      if (!presence_) presence_.emplace(link_, self_at(end));
      if (state.floor.position > follower_->position()) {
        spdlog::warn("the log has been trimmed past ts {}", number(pipeline_->executed()));
        return std::nullopt;
      }
      const bool has_news = !follower_->has_reached(state.head);
      if (has_news) follower_->read_towards(state.head);
      if (!follower_->has_reached(state.head)) continue;

      // The lead is taken only by a server that has the whole log, and so can serve at once.
      if (!has_news || !state.leader) follower_->finish();
      if (!state.leader) {
        has_campaigned = true;
        state = campaign(state);
      }
      if (has_campaigned && state.leader && state.leader->secret == standing_.secret() &&
          follower_->has_reached(state.head)) {
        return state;
      }
      complain("");
      if (state.leader && state.leader->address != known_leader &&
          state.leader->address != self_.address) {
        known_leader = state.leader->address;
        spdlog::info("following {}", engine::quote(known_leader));
      }
      if (has_news && state.leader) {
        link_.halt.wait(gather_time);
      } else if (state.leader) {
        link_.etcd.await_change(link_.keys.states(), state.revision, look_period);
      }
    } catch (const etcd::Error& error) {
      complain(error.what());
      if (Clock::now() - seen > link_.settings.lease) standing_.forget_leader();
      link_.halt.wait(2 * retry_pause);
    }
  }
  follower_->leave();
  return std::nullopt;
}

State Member::campaign(const State& state) {
  using Of = etcd::Condition::Of;
  const Keys& keys = link_.keys;
  return link_.state({.conditions = {{keys.leader(), Of::creation, 0},
                                     {keys.head(), Of::modification, state.head_revision}},
                      .puts = {{keys.leader(), encode(presence_->self()), presence_->lease()}}});
}

void Member::lead(const State& won) {
  follower_->finish();
  const auto log = std::make_shared<EtcdLog>(link_, standing_, won);
  if (!pipeline_->lead(log, application_)) return;
  standing_.lead();
  complaint_.clear();
  spdlog::info("leading the cluster '{}' from ts {}", link_.keys.name(), number(won.head.ts));

  std::vector<std::function<void()>> doubts;
  const auto settle_doubts = [&] {
    for (const auto& done : std::exchange(doubts, {})) done();
  };
  LogWatch watch(*pipeline_, link_);
  const auto at_end = kj::defer([&] {
    standing_.step_down(handing_over);
    settle_doubts();
    end_term(*log, watch);
  });
  for (Clock::time_point seen = Clock::now(); standing_.leads() && !link_.halt.wait();) {
    try {
      // Its own end may be past a head that was read a moment ago, so that says nothing here.
      const State state = observe(doubts.empty() ? link_.state() : link_.certain_state(), {});
      seen = Clock::now();
      if (state.epoch != won.epoch) {
        standing_.step_down("its lease has ended");
      } else if (watch.is_stalled()) {
        standing_.step_down("its disk does not answer");
      } else {
        settle_doubts();
        keep_log_short(state);
      }
    } catch (const etcd::Error& error) {
      if (Clock::now() - seen > link_.patience()) standing_.step_down(error.what());
      link_.halt.wait(retry_pause);
    }
    if (doubts.empty()) doubts = standing_.take_doubts(look_period);
  }
  if (!link_.halt.wait()) spdlog::warn("no longer leading: {}", standing_.view().trouble);
}

// Leaves no call unanswered, and nothing that only this server could still write to etcd.
void Member::end_term(EtcdLog& log, LogWatch& watch) {
  const auto answered = std::async(std::launch::async, [this] { gateway_->await_answers(); });
  while (answered.wait_for(look_period) != std::future_status::ready) {
    if (!watch.is_stalled()) continue;
    log.close();
    pipeline_->give_up_log();  // Or its clients would wait for the disk.
    return;
  }
  if (!link_.halt.wait() || !log.lacks_outcomes()) return;

  // The successor must have the last outcomes to compare. They go to the log as a checkpoint
  // begins, which is due now anyway.
  pipeline_->checkpoint([](const CheckpointResult&) {});
  const Clock::time_point deadline = Clock::now() + link_.timeout();
  while (log.lacks_outcomes() && pipeline_->log_failure() == nullptr && Clock::now() < deadline) {
    std::this_thread::sleep_for(1ms);
  }
}

void Member::keep_log_short(const State& state) {
  const auto limit = trim_limit(state, own_end().position, link_.settings.max_log_bytes);
  if (!limit) return;
  if (!std::exchange(has_warned_of_trim_, limit->is_forced) && limit->is_forced) {
    spdlog::warn("the log in etcd is past 'max_log': trimming what no other server may have yet");
  }
  try {
    trim(link_, state, *limit);
    complain("");
  } catch (const etcd::Error& error) {
    complain(fmt::format("the log cannot be trimmed: {}", error.what()));
  }
}

// Checks it, and passes on what others need to know.
State Member::observe(State state, const Mark& least_head) {
  if (const engine::Problem* const failure = pipeline_->log_failure();
      failure != nullptr && failure->code == engine::Code::storage_failed) {
    throw engine::StorageError(failure->reason);
  }
  state = check_belongs(link_, *directory_, membership_, std::move(state), least_head);
  if (presence_) presence_->report(self_at(own_end()));

  View view{.ts = state.head.ts, .log_bytes = state.head.offset - state.floor.offset};
  if (state.leader && (standing_.leads() || state.leader->address != self_.address)) {
    view.leader = state.leader->address;
    view.leader_http = state.leader->http;
  }
  view.servers.reserve(state.servers.size());
  for (const Peer& peer : state.servers) view.servers.push_back({peer.address, peer.ts});
  standing_.show(std::move(view));
  return state;
}

Mark Member::own_end() const {
  const engine::Timestamp ts = pipeline_->executed();
  return {.position = position_of(ts, *pipeline_->application()), .ts = ts};
}

Peer Member::self_at(const Mark& end) const {
  return {self_.address, self_.http, standing_.secret(), end.position, end.ts};
}

void Member::persist(const std::function<void()>& step) {
  do {
    try {
      return step();
    } catch (const etcd::Error& error) {
      complain(error.what());
    }
  } while (!link_.halt.wait(look_period));
}

// The log gets each cause once.
void Member::complain(const std::string& trouble) {
  standing_.show_trouble(trouble);
  if (std::exchange(complaint_, trouble) != trouble && !trouble.empty())
    spdlog::warn("{}", trouble);
}

}  // namespace bohm::actors::cluster
