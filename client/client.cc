#include "client/client.h"

#include <capnp/message.h>
#include <capnp/serialize.h>

#include <algorithm>
#include <exception>
#include <string>

#include "client/connection.h"
#include "client/response.h"
#include "schema/wire.capnp.h"

namespace bohm::client {
namespace {

using Pace = Connection::Pace;

// Sent, a request that is too large would end the connection.
void check_request_size(std::size_t bytes) {
  if (bytes <= schema::MAX_REQUEST_BYTES) return;
  throw Error("too_large", "the request takes " + std::to_string(bytes) +
                               " bytes, and the limit is " +
                               std::to_string(schema::MAX_REQUEST_BYTES));
}

// Cap'n Proto's own copy needs a zero byte after the text.
capnp::Orphan<capnp::Text> copy_text(schema::Request::Builder request, std::string_view text) {
  check_request_size(text.size());
  auto copy = capnp::Orphanage::getForMessageContaining(request).newOrphan<capnp::Text>(
      static_cast<unsigned>(text.size()));
  std::ranges::copy(text, copy.get().begin());
  return copy;
}

template <typename Build>
void query(Connection& connection, Pace pace, Build build,
           const std::function<void(Response&)>& read) {
  capnp::MallocMessageBuilder message;
  auto request = message.initRoot<schema::Request>();
  request.setStale(connection.options().stale);
  build(request);
  const auto frame = capnp::messageToFlatArray(message);
  check_request_size(frame.asChars().size());
  connection.query({frame.asChars().begin(), frame.asChars().size()}, pace, read);
}

// A slow request would wait for ever on a server that hangs, so a quick one finds the way first.
void find_live_server(Connection& connection) {
  if (!connection.has_several_addresses()) return;
  query(
      connection, Pace::quick, [](schema::Request::Builder request) { request.setDescribe(); },
      [](Response&) {});
}

// Gives `take` what `read` finds in each response. Its exception must not pass through the driver.
template <typename Build, typename Piece, typename Take>
void stream(Connection& connection, Build build, Piece (Response::*read)(), const Take& take) {
  find_live_server(connection);
  std::exception_ptr failure;
  const auto pass_on = [&](Response& response) {
    if (failure) return;
    const Piece piece = (response.*read)();
    try {
      take(piece);
    } catch (...) {
      failure = std::current_exception();
    }
  };
  try {
    query(connection, Pace::slow, build, pass_on);
  } catch (const Error&) {
    if (!failure) throw;
  }
  if (failure) std::rethrow_exception(failure);
}

}  // namespace

Client::Client(std::string_view addresses, Options options)
    : connection_(std::make_unique<Connection>(addresses, std::move(options))) {}

// Callbacks may still use this object, so it stays whole until they have run.
Client::~Client() {
  if (connection_) connection_->drain();
}

Client::Client(Client&& other) noexcept = default;

Client& Client::operator=(Client&& other) noexcept {
  if (connection_) connection_->drain();
  connection_ = std::move(other.connection_);
  return *this;
}

Outcome Client::call(std::string_view procedure, Arguments arguments, const CallOptions& options) {
  return connection_->call(procedure, arguments, options);
}

void Client::call_async(std::string_view procedure, Arguments arguments, Callback callback,
                        const CallOptions& options) {
  connection_->call_async(procedure, arguments, std::move(callback), options);
}

void Client::wait() { connection_->wait(); }

void Client::close() { connection_->close(); }

Application Client::describe() {
  Application application;
  query(
      *connection_, Pace::quick, [](schema::Request::Builder request) { request.setDescribe(); },
      [&](Response& response) { application = response.application(); });
  return application;
}

ServerStatus Client::status() {
  ServerStatus status;
  query(
      *connection_, Pace::quick, [](schema::Request::Builder request) { request.setStatus(); },
      [&](Response& response) { status = response.status(); });
  return status;
}

ServerStatus Client::scale(const Scale& scale) {
  const auto build = [&](schema::Request::Builder request) {
    auto asked = request.initScale();
    asked.setCc(scale.cc);
    asked.setExecution(scale.execution);
    asked.setAuto(scale.automatic);
  };
  ServerStatus status;
  query(*connection_, Pace::slow, build, [&](Response& response) { status = response.status(); });
  return status;
}

Applied Client::apply(std::span<const File> files, const ApplyOptions& options) {
  const auto build = [&](schema::Request::Builder request) {
    auto asked = request.initApply();
    asked.setDryRun(options.dry_run);
    asked.setAllowDrop(options.allow_drop);
    auto sent = asked.initFiles(static_cast<unsigned>(files.size()));
    for (unsigned at = 0; at < sent.size(); ++at) {
      sent[at].adoptName(copy_text(request, files[at].name));
      sent[at].adoptText(copy_text(request, files[at].text));
    }
  };
  find_live_server(*connection_);
  Applied applied;
  query(*connection_, Pace::slow, build, [&](Response& response) { applied = response.applied(); });
  return applied;
}

void Client::dump(std::string_view table, const std::function<void(const Rows&)>& take,
                  const DumpOptions& options) {
  const auto build = [&](schema::Request::Builder request) {
    request.initDump().adoptTable(copy_text(request, table));
    request.setPast(options.at.has_value());
    request.setAt(options.at.value_or(0));
  };
  stream(*connection_, build, &Response::rows, take);
}

Checkpointed Client::checkpoint() {
  Checkpointed written;
  query(
      *connection_, Pace::slow, [](schema::Request::Builder request) { request.setCheckpoint(); },
      [&](Response& response) { written = response.checkpointed(); });
  return written;
}

void Client::backup(const std::function<void(std::string_view)>& take) {
  const auto build = [](schema::Request::Builder request) { request.setBackup(); };
  stream(*connection_, build, &Response::backup, take);
}

}  // namespace bohm::client
