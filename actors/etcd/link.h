// The bytes to and from one member of etcd, with TLS or without. Nothing here blocks, or raises
// SIGPIPE.
#pragma once

#include <poll.h>

#include <memory>
#include <stdexcept>
#include <string>
#include <string_view>

#include "actors/gateway/descriptor.h"
#include "config/topology.h"

struct addrinfo;
struct ssl_st;

namespace bohm::etcd {

// A connection is of no more use. The message is the cause alone.
class Broken : public std::runtime_error {
 public:
  using std::runtime_error::runtime_error;
};

// The member has ended it.
class HungUp : public Broken {
 public:
  using Broken::Broken;
};

// Throws std::runtime_error, which names the file that is wrong.
[[nodiscard]] std::shared_ptr<ssl_ctx_st> make_tls_context(const config::Cluster::EtcdTls& files);

// For one thread at a time. Anything may throw Broken.
class Link {
 public:
  // Starts to connect. With `tls`, the member's certificate must be for `host`.
  Link(const addrinfo& target, const std::string& host, ssl_ctx_st* tls);

  void queue(std::string_view bytes);
  void flush();  // Sends as much as the socket takes.

  // Some of what has come, or nothing for now. It is valid until the next call.
  [[nodiscard]] std::string_view receive();

  [[nodiscard]] pollfd awaited() const;
  [[nodiscard]] bool has_tls() const { return tls_ != nullptr; }

 private:
  [[nodiscard]] std::string_view read_socket();
  void seal();
  [[nodiscard]] std::string_view unseal(std::string_view sealed);
  void require_tls_is_waiting() const;

  actors::Descriptor socket_;
  std::unique_ptr<ssl_st, void (*)(ssl_st*)> tls_;
  std::string unsealed_;  // Not yet encrypted.
  std::string out_;
  std::size_t sent_ = 0;
  std::string in_;
};

}  // namespace bohm::etcd
