#include "actors/cluster/keys.h"

#include <fmt/core.h>

#include <charconv>

#include "engine/base/text.h"
#include "engine/storage/format.h"
#include "schema/cluster.capnp.h"

namespace bohm::actors::cluster {
namespace {

constexpr std::size_t key_digits = 20;

kj::Array<capnp::word> aligned(std::string_view value) {
  auto words = kj::heapArray<capnp::word>(value.size() / sizeof(capnp::word));
  engine::copy_bytes(words.asChars().begin(), value.substr(0, words.asChars().size()));
  return words;
}

Mark decode_mark(const std::string& value) {
  Decoded decoded(value);
  const auto mark = decoded.root<schema::cluster::Mark>();
  return {mark.getPosition(), mark.getOffset(), engine::Timestamp{mark.getTs()}, mark.getEpoch()};
}

Peer decode_peer(const std::string& value) {
  Decoded decoded(value);
  const auto server = decoded.root<schema::cluster::Server>();
  return {server.getAddress(), server.getHttp(), server.getSecret(), server.getPosition(),
          engine::Timestamp{server.getTs()}};
}

}  // namespace

std::string encode(capnp::MessageBuilder& message) {
  std::string value(capnp::computeSerializedSizeInWords(message) * sizeof(capnp::word), '\0');
  kj::ArrayOutputStream out(kj::arrayPtr(value.data(), value.size()).asBytes());
  capnp::writeMessage(out, message);
  return value;
}

std::string encode(const Identity& identity) {
  capnp::MallocMessageBuilder message(8);
  auto root = message.initRoot<schema::cluster::Identity>();
  root.setFormat(engine::format_version);
  root.setId(identity.id);
  root.setSeeded(identity.seeded);
  return encode(message);
}

std::string encode(const Mark& mark) {
  capnp::MallocMessageBuilder message(8);
  auto root = message.initRoot<schema::cluster::Mark>();
  root.setPosition(mark.position);
  root.setOffset(mark.offset);
  root.setTs(number(mark.ts));
  root.setEpoch(mark.epoch);
  return encode(message);
}

std::string encode(const Peer& peer) {
  capnp::MallocMessageBuilder message(64);
  auto root = message.initRoot<schema::cluster::Server>();
  root.setAddress(peer.address);
  root.setHttp(peer.http);
  root.setSecret(peer.secret);
  root.setPosition(peer.position);
  root.setTs(number(peer.ts));
  return encode(message);
}

Decoded::Decoded(std::string_view value)
    : words_(aligned(value)), reader_(words_, {.traversalLimitInWords = 4 * words_.size()}) {}

std::string Keys::log(const Mark& mark) const {
  return fmt::format("{0}log/{1:0{3}}-{2:0{3}}", prefix_, mark.position, mark.offset, key_digits);
}

Mark Keys::mark_of(const std::string& log_key) const {
  Mark mark;
  if (log_key.size() > 2 * key_digits) {
    const char* const end = log_key.data() + log_key.size();
    std::from_chars(end - 2 * key_digits - 1, end, mark.position);
    std::from_chars(end - key_digits, end, mark.offset);
  }
  if (log(mark) != log_key) throw_malformed(log_key);
  return mark;
}

std::vector<etcd::Read> Keys::state_reads() const {
  return {{states()}, {etcd::Range::under(server(""))}};
}

State Keys::state_of(const etcd::Result& result) const {
  State state{result.revision};
  for (const auto& pairs : std::span(result.reads).last(2)) {
    for (const etcd::Pair& pair : pairs) {
      try {
        read_state(pair, state);
      } catch (const kj::Exception&) {
        throw_malformed(pair.key);
      }
    }
  }
  return state;
}

void Keys::read_state(const etcd::Pair& pair, State& state) const {
  if (pair.key == identity()) {
    Decoded decoded(pair.value);
    const auto stored = decoded.root<schema::cluster::Identity>();
    if (stored.getFormat() > engine::format_version) {
      throw Refusal(fmt::format("the cluster '{}' has format {}, and this release reads up to {}",
                                name_, stored.getFormat(), engine::format_version));
    }
    state.identity = {stored.getId(), stored.getSeeded()};
  } else if (pair.key == leader()) {
    state.leader = decode_peer(pair.value);
    state.epoch = pair.created;
  } else if (pair.key == head()) {
    state.head = decode_mark(pair.value);
    state.head_revision = pair.modified;
  } else if (pair.key == floor()) {
    state.floor = decode_mark(pair.value);
    state.floor_revision = pair.modified;
  } else if (pair.key.starts_with(server(""))) {
    state.servers.push_back(decode_peer(pair.value));
  }
}

void Keys::throw_malformed(const std::string& key) const {
  throw Refusal(fmt::format("etcd's key {} is not as a server of the cluster '{}' writes it",
                            engine::quote(key), name_));
}

}  // namespace bohm::actors::cluster
