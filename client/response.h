// Reads responses, trusting nothing in them.
#pragma once

#include <capnp/serialize.h>

#include <cstddef>
#include <stdexcept>
#include <string_view>

#include "client/answers.h"
#include "schema/wire.capnp.h"

namespace bohm::client {

// The server broke the protocol.
class BadResponse : public std::runtime_error {
 public:
  using std::runtime_error::runtime_error;
};

// Any method may throw BadResponse, or kj::Exception for a malformed message. What they allocate
// is in proportion to the frame.
class Response {
 public:
  // `frame` is whole, is aligned to 8 bytes, and outlives this.
  explicit Response(std::string_view frame);

  [[nodiscard]] bool more() const { return root_.getMore(); }
  [[nodiscard]] bool is_error() const { return root_.isError(); }

  [[nodiscard]] Error error();
  [[nodiscard]] std::string leader();  // That an error names.
  void authenticated() const { expect(schema::Response::AUTHENTICATED); }
  [[nodiscard]] capnp::List<schema::Outcome>::Reader outcomes();
  [[nodiscard]] Outcome outcome(const capnp::List<schema::Outcome>::Reader& list, unsigned at);
  [[nodiscard]] Application application();
  [[nodiscard]] ServerStatus status();
  [[nodiscard]] Rows rows();
  [[nodiscard]] Applied applied();
  [[nodiscard]] Checkpointed checkpointed();
  [[nodiscard]] std::string_view backup();  // It lasts as long as the frame.

 private:
  void expect(schema::Response::Which member) const;
  [[nodiscard]] Value value(const schema::Value::Reader& reader, std::size_t depth);
  [[nodiscard]] List values(capnp::List<schema::Value>::Reader reader, std::size_t depth);
  [[nodiscard]] ServerStatus::Stage stage(schema::Status::Stage::Reader reader);
  [[nodiscard]] ServerStatus::Histogram histogram(schema::Status::Histogram::Reader reader);
  [[nodiscard]] ServerStatus::Storage storage(schema::Status::Storage::Reader reader);
  [[nodiscard]] ServerStatus::Cluster cluster(schema::Status::Cluster::Reader reader);

  // A vector of what `convert` makes of each element.
  template <typename Reader, typename Convert>
  [[nodiscard]] auto each(Reader list, Convert convert);

  capnp::FlatArrayMessageReader message_;
  schema::Response::Reader root_;
  std::size_t elements_left_;
};

}  // namespace bohm::client
