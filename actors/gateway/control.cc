#include "actors/gateway/control.h"

#include <fmt/core.h>

#include "actors/gateway/call_reader.h"
#include "actors/gateway/responses.h"
#include "engine/base/limits.h"

namespace bohm::actors {

using engine::CallError;
using engine::Code;

void Control::serve(const ConnectionPtr& connection) {
  engine::ByteBuffer& out = connection->stream.outbox();
  try {
    if (const auto& problem = refusal_ ? refusal_ : connection->request->problem()) {
      append_error(out, *problem);
    } else {
      dispatch(connection);
    }
  } catch (const CallError& error) {
    append_error(out, {error.code(), error.what()});
  } catch (const kj::Exception& error) {
    append_error(out, malformed(error));
  }
}

void Control::dispatch(const ConnectionPtr& connection) {
  engine::ByteBuffer& out = connection->stream.outbox();
  const schema::Request::Reader request = connection->request->root();
  switch (request.which()) {
    case schema::Request::CALLS:  // An empty list.
      return append_outcomes(out, {}, 0, false);
    case schema::Request::DESCRIBE:
      return append_application(out, intake_.procedures());
    case schema::Request::STATUS:
      return send_status(*connection);
    case schema::Request::SCALE:
      return scale(connection, request.getScale());
    case schema::Request::DUMP: {
      const capnp::Text::Reader table = request.getDump().getTable();
      return open_dump(*connection, {table.begin(), table.size()});
    }
    case schema::Request::APPLY:
      return changes_.serve(connection, request.getApply());
    default:
      throw CallError(Code::bad_request, "the request asks for nothing that this server knows");
  }
}

void Control::scale(const ConnectionPtr& connection, schema::Scale::Reader scale) {
  ScaleRequest request{scale.getCc(), scale.getExecution()};
  const bool has_counts = request.cc != 0 || request.execution != 0;
  if (std::max(request.cc, request.execution) > engine::max_stage_threads) {
    throw CallError(Code::bad_request, fmt::format("a stage may have 1 to {} threads, not {}",
                                                   engine::max_stage_threads,
                                                   std::max(request.cc, request.execution)));
  }
  if (scale.getAuto() == has_counts) {
    throw CallError(Code::bad_request, "a rescaling takes either thread counts or `auto`");
  }
  if (scale.getAuto()) request.balance = config::Balance::automatic;
  pipeline_.scale(request,
                  errands_.await(connection, [this](Connection& asker) { send_status(asker); }));
}

void Control::send_status(Connection& connection) {
  if (!connection.stream.open()) return;
  append_status(connection.stream.outbox(), pipeline_, intake_.procedures(), count_connections_());
}

void Control::open_dump(Connection& connection, std::string_view table) {
  std::erase_if(dumps_, [](const auto& dump) { return dump.expired(); });
  if (dumps_.size() >= limits_.max_snapshots) {
    throw CallError(Code::too_many_snapshots,
                    fmt::format("{} dumps are under way, which is the limit: try again later",
                                limits_.max_snapshots));
  }
  connection.dump = pipeline_.read_table(table, connection.request->at());
  dumps_.push_back(connection.dump);
}

void Control::continue_dump(const ConnectionPtr& connection) {
  if (refusal_) {
    connection->dump.reset();
    return append_error(connection->stream.outbox(), *refusal_);
  }
  struct Piece {
    std::shared_ptr<engine::TableReader> reader;  // Null after the last rows.
    engine::ByteBuffer frame;
  };
  const auto piece = std::make_shared<Piece>(Piece{std::move(connection->dump)});
  auto done = errands_.await(connection, [piece](Connection& asker) {
    if (!asker.stream.open()) return;
    asker.stream.outbox().append(piece->frame.view());
    asker.dump = std::move(piece->reader);
  });
  const auto read = [piece] {
    if (!append_rows(piece->frame, *piece->reader)) piece->reader.reset();
  };
  pipeline_.run_beside(read, std::move(done));
}

}  // namespace bohm::actors
