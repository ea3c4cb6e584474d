#include "actors/gateway/control.h"

#include <fmt/core.h>

#include "actors/gateway/call_reader.h"
#include "actors/gateway/permission.h"
#include "actors/gateway/responses.h"
#include "engine/base/limits.h"
#include "engine/storage/checkpoint_encoder.h"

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
  check_request(*connection->token, request.which());
  switch (request.which()) {
    case schema::Request::AUTHENTICATE:
      throw CallError(Code::bad_request, "a connection keeps the token that it began with");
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
      check_room_for_download();
      const std::shared_ptr reader =
          pipeline_.read_table({table.begin(), table.size()}, connection->request->at());
      return start_download(*connection, [reader](auto& to) { return append_rows(to, *reader); });
    }
    case schema::Request::BACKUP: {
      check_room_for_download();
      const std::shared_ptr backup = pipeline_.back_up();
      return start_download(*connection, [backup](auto& to) { return append_backup(to, *backup); });
    }
    case schema::Request::CHECKPOINT:
      return checkpoint(connection);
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
  append_status(connection.stream.outbox(), pipeline_, intake_.procedures(), intake_.traffic(),
                standing_);
}

void Control::checkpoint(const ConnectionPtr& connection) {
  const auto result = std::make_shared<CheckpointResult>();
  auto done = errands_.await(connection, [result](Connection& asker) {
    if (asker.stream.open()) append_checkpointed(asker.stream.outbox(), *result);
  });
  pipeline_.checkpoint([result, done = std::move(done)](const CheckpointResult& outcome) {
    *result = outcome;
    done();
  });
}

void Control::check_room_for_download() {
  std::erase_if(downloads_, [](const auto& download) { return download.expired(); });
  if (downloads_.size() < limits_.max_snapshots) return;
  throw CallError(
      Code::too_many_snapshots,
      fmt::format("{} dumps and backups are under way, which is the limit: try again later",
                  limits_.max_snapshots));
}

void Control::start_download(Connection& connection, Download download) {
  downloads_.push_back(connection.download = std::make_shared<Download>(std::move(download)));
}

void Control::continue_download(const ConnectionPtr& connection) {
  if (refusal_) {
    connection->download.reset();
    return append_error(connection->stream.outbox(), *refusal_);
  }
  struct Piece {
    std::shared_ptr<Download> download;  // Null after the last.
    engine::ByteBuffer frame;
  };
  const auto piece = std::make_shared<Piece>(Piece{std::move(connection->download)});
  auto done = errands_.await(connection, [piece](Connection& asker) {
    if (!asker.stream.open()) return;
    asker.stream.outbox().append(piece->frame.view());
    asker.download = std::move(piece->download);
  });
  const auto read = [piece] {
    try {
      if ((*piece->download)(piece->frame)) return;
    } catch (const CallError& error) {
      append_error(piece->frame, {error.code(), error.what()});
    }
    piece->download.reset();
  };
  pipeline_.run_beside(read, std::move(done));
}

}  // namespace bohm::actors
