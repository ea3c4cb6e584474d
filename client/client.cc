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

constexpr std::size_t max_table_name_bytes = 4096;  // Far above the server's own limit.

template <typename Build>
void query(Connection& connection, Build build, const std::function<void(Response&)>& read) {
  capnp::MallocMessageBuilder message;
  build(message.initRoot<schema::Request>());
  const auto frame = capnp::messageToFlatArray(message);
  connection.query({frame.asChars().begin(), frame.asChars().size()}, read);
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
      *connection_, [](schema::Request::Builder request) { request.setDescribe(); },
      [&](Response& response) { application = response.application(); });
  return application;
}

ServerStatus Client::status() {
  ServerStatus status;
  query(
      *connection_, [](schema::Request::Builder request) { request.setStatus(); },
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
  query(*connection_, build, [&](Response& response) { status = response.status(); });
  return status;
}

void Client::dump(std::string_view table, const std::function<void(const Rows&)>& take) {
  if (table.size() > max_table_name_bytes) throw Error("too_large", "the table's name is too long");
  const auto build = [&](schema::Request::Builder request) {
    auto name = request.initDump().initTable(static_cast<unsigned>(table.size()));
    std::ranges::copy(table, name.begin());
  };
  std::exception_ptr failure;
  const auto read = [&](Response& response) {
    if (failure) return;
    const Rows rows = response.rows();
    try {
      take(rows);
    } catch (...) {
      failure = std::current_exception();
    }
  };
  try {
    query(*connection_, build, read);
  } catch (const Error&) {
    if (!failure) throw;
  }
  if (failure) std::rethrow_exception(failure);
}

}  // namespace bohm::client
