#include "actors/cluster/joining.h"

#include <fmt/core.h>
#include <spdlog/spdlog.h>

#include <algorithm>
#include <future>

#include "client/client.h"
#include "engine/base/random.h"
#include "engine/base/text.h"
#include "engine/storage/survey.h"

namespace bohm::actors::cluster {
namespace {

using engine::Membership;

constexpr std::chrono::seconds max_peer_silence{20};

// Unless there is one. Returns the state after that.
State create(Link& link, const Identity& identity, const Mark& end) {
  const Keys& keys = link.keys;
  return link.state({.conditions = {{keys.identity(), etcd::Condition::Of::creation, 0}},
                     .puts = {{keys.identity(), encode(identity)},
                              {keys.head(), encode(end)},
                              {keys.floor(), encode(end)}}});
}

[[noreturn]] void refuse_stranger(const Link& link, const engine::Directory& directory) {
  throw Refusal(fmt::format(
      "{} holds a lone server's data, and the cluster '{}' has begun without it. Give this server "
      "an empty directory to join, or another cluster name to start one with this data",
      directory.path(), link.keys.name()));
}

[[noreturn]] void refuse_lost_log(const Link& link, const engine::Directory& directory,
                                  std::string_view lack) {
  throw Refusal(fmt::format(
      "etcd has lost the log of the cluster '{}', to which {} belongs: {}. If the log is gone, "
      "take "
      "the directory that is furthest on, remove the file '{}' from it, and start a cluster of "
      "another name with it",
      link.keys.name(), directory.path(), lack, Membership::file));
}

void download(Link& link, const Peer& peer, const std::optional<config::Tls>& tls,
              engine::Replacement& replacement) {
  client::Options options{.connect_timeout = link.patience(), .reconnect_timeout = {}};
  options.token = peer.secret;
  if (tls) options.tls = client::Tls{tls->ca.native()};
  client::Client client(peer.address, options);

  std::atomic<Clock::time_point> heard = Clock::now();
  std::future<void> done = std::async(std::launch::async, [&] {
    client.backup([&](std::string_view piece) {
      replacement.append(piece);
      heard = Clock::now();
    });
  });
  while (done.wait_for(retry_pause) != std::future_status::ready) {
    if (link.halt.wait() || Clock::now() - heard.load() > max_peer_silence) client.close();
  }
  done.get();
}

}  // namespace

State enrol(Link& link, engine::Directory& directory) {
  State state = link.state();
  if (const std::optional<Membership> membership = Membership::read(directory)) {
    if (membership->state != Membership::State::founding) {
      return check_belongs(link, directory, *membership, std::move(state), {});
    }
  } else if (!engine::Listing(directory).is_empty()) {
    if (state.identity) refuse_stranger(link, directory);
  } else {
    if (!state.identity) state = create(link, {engine::fresh_seed()}, {});
    Membership{link.keys.name(), state.identity.value().id}.write(directory);
  }
  return state;
}

// The directory says so first. Otherwise a crash could leave a cluster whose data nobody may serve.
void found(Link& link, engine::Directory& directory, const Mark& end) {
  Membership membership = Membership::read(directory).value_or(
      Membership{link.keys.name(), engine::fresh_seed(), Membership::State::founding});
  if (membership.state != Membership::State::founding) return;
  membership.write(directory);
  if (create(link, {membership.id, true}, end).identity.value().id != membership.id) {
    Membership::remove(directory);
    refuse_stranger(link, directory);
  }
  membership.state = Membership::State::member;
  membership.write(directory);
  spdlog::info("started the cluster '{}' with the data of {}", membership.name, directory.path());
}

void check_directory(const Link& link, engine::Directory& directory) {
  const std::optional<Membership> found = Membership::read(directory);
  if (!found) return;
  if (found->name != link.keys.name()) {
    throw Refusal(fmt::format(
        "{} belongs to the cluster {}, not to '{}'. Give this server an empty directory to join",
        directory.path(), engine::quote(found->name), link.keys.name()));
  }
  if (found->state == Membership::State::diverged) {
    throw Refusal(fmt::format(
        "{} has had other outcomes than the cluster '{}'. Give this server an empty directory",
        directory.path(), found->name));
  }
  if (found->state == Membership::State::ahead) {
    refuse_lost_log(link, directory, "this server has found it to end before its own data");
  }
  if (found->state == Membership::State::replacing) engine::clear_member(directory, *found);
}

State check_belongs(Link& link, engine::Directory& directory, Membership membership, State state,
                    const Mark& end) {
  if (!state.identity || state.head.position < end.position) state = link.certain_state();
  if (!state.identity) {
    refuse_lost_log(link, directory, "it knows no such cluster. Check 'cluster.etcd'");
  }
  if (state.identity->id != membership.id) {
    throw Refusal(fmt::format(
        "{} belongs to the cluster {} with the id {:016x}, but the one in etcd has the id {:016x}. "
        "Check 'cluster.etcd', or give this server an empty directory to join that one",
        directory.path(), engine::quote(membership.name), membership.id, state.identity->id));
  }
  if (state.head.position >= end.position) return state;

  // For good: other calls may yet take the log past this end, and then nothing would show the loss.
  membership.state = Membership::State::ahead;
  membership.write(directory);
  refuse_lost_log(
      link, directory,
      fmt::format("its log ends at ts {}, before ts {}", number(state.head.ts), number(end.ts)));
}

std::optional<std::string> fetch_checkpoint(Link& link, engine::Directory& directory,
                                            const std::optional<config::Tls>& tls,
                                            const std::string& own_address) {
  State state = link.state();
  const auto follows = [&](const Peer& peer) {
    return !state.leader || peer.address != state.leader->address;
  };
  // The leader trims only what it has, whatever it has last reported.
  std::erase_if(state.servers, [&](const Peer& peer) {
    return peer.address == own_address || peer.secret.empty() ||
           (follows(peer) && peer.position < state.floor.position);
  });
  std::stable_partition(state.servers.begin(), state.servers.end(), follows);  // They have time.

  std::string trouble = "no other server that has the data is running";
  for (const Peer& peer : state.servers) {
    engine::Replacement replacement(directory);
    try {
      download(link, peer, tls, replacement);
    } catch (const engine::StorageError&) {
      throw;
    } catch (const std::exception& error) {
      trouble = fmt::format("{} has sent none: {}", engine::quote(peer.address), error.what());
      continue;
    }
    const engine::Timestamp ts = replacement.finish(Membership::read(directory).value());
    spdlog::info("fetched a checkpoint at ts {} from {}", number(ts), engine::quote(peer.address));
    return std::nullopt;
  }
  return trouble;
}

}  // namespace bohm::actors::cluster
