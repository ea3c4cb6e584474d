// The keys and values of a cluster in etcd. schema/cluster.capnp is the specification.
#pragma once

#include <capnp/message.h>
#include <capnp/serialize.h>

#include <optional>
#include <string>
#include <vector>

#include "actors/etcd/etcd.h"
#include "engine/base/ids.h"
#include "engine/procedure/procedure.h"

namespace bohm::actors::cluster {

using Position = std::uint64_t;

[[nodiscard]] inline Position position_of(engine::Timestamp ts,
                                          const engine::Application& application) {
  return number(ts) + application.generation;
}

// What etcd holds is not what this server can go on with. The message says what to do.
class Refusal : public std::runtime_error {
 public:
  using std::runtime_error::runtime_error;
};

struct Identity {
  std::uint64_t id = 0;
  bool seeded = false;
};

struct Mark {
  Position position = 0;
  std::uint64_t offset = 0;
  engine::Timestamp ts{};
  etcd::Revision epoch = 0;
};

struct Peer {
  std::string address;
  std::string http;
  std::string secret;
  Position position = 0;
  engine::Timestamp ts{};

  bool operator==(const Peer&) const = default;
};

// All but the log, at one revision.
struct State {
  etcd::Revision revision = 0;
  std::optional<Identity> identity;
  std::optional<Peer> leader;
  etcd::Revision epoch = 0;
  Mark head;
  etcd::Revision head_revision = 0;
  Mark floor;
  etcd::Revision floor_revision = 0;
  std::vector<Peer> servers;
};

[[nodiscard]] std::string encode(capnp::MessageBuilder& message);
[[nodiscard]] std::string encode(const Identity& identity);
[[nodiscard]] std::string encode(const Mark& mark);
[[nodiscard]] std::string encode(const Peer& peer);

// A value, of which a wrong part throws kj::Exception.
class Decoded {
 public:
  explicit Decoded(std::string_view value);

  template <class Root>
  [[nodiscard]] typename Root::Reader root() {
    return reader_.getRoot<Root>();
  }

 private:
  kj::Array<capnp::word> words_;
  capnp::FlatArrayMessageReader reader_;
};

class Keys {
 public:
  explicit Keys(const std::string& cluster) : name_(cluster), prefix_("/bohm/" + cluster + "/") {}

  [[nodiscard]] const std::string& name() const { return name_; }
  [[nodiscard]] std::string identity() const { return prefix_ + "state/identity"; }
  [[nodiscard]] std::string leader() const { return prefix_ + "state/leader"; }
  [[nodiscard]] std::string head() const { return prefix_ + "state/head"; }
  [[nodiscard]] std::string floor() const { return prefix_ + "state/floor"; }
  [[nodiscard]] std::string none() const { return prefix_ + "none"; }  // It never exists.
  [[nodiscard]] etcd::Range states() const { return etcd::Range::under(prefix_ + "state/"); }
  [[nodiscard]] std::string server(const std::string& address) const {
    return prefix_ + "servers/" + address;
  }

  [[nodiscard]] std::string log(const Mark& mark) const;
  [[nodiscard]] std::string after(const Mark& mark) const { return log(mark) + '\0'; }
  [[nodiscard]] Mark mark_of(const std::string& log_key) const;

  // For the end of a transaction's reads. state_of() throws Refusal.
  [[nodiscard]] std::vector<etcd::Read> state_reads() const;
  [[nodiscard]] State state_of(const etcd::Result& result) const;

  [[noreturn]] void throw_malformed(const std::string& key) const;

 private:
  void read_state(const etcd::Pair& pair, State& state) const;

  std::string name_;
  std::string prefix_;
};

}  // namespace bohm::actors::cluster
