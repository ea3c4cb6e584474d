#include "client/response.h"

#include <cmath>
#include <optional>
#include <string>
#include <vector>

namespace bohm::client {
namespace {

kj::ArrayPtr<const capnp::word> as_words(std::string_view frame) {
  return {reinterpret_cast<const capnp::word*>(frame.data()), frame.size() / sizeof(capnp::word)};
}

capnp::ReaderOptions limits_for(std::string_view frame) {
  capnp::ReaderOptions options;
  // Nothing is read twice, so only pointers that share a target can use this up.
  options.traversalLimitInWords = 2 * as_words(frame).size();
  // A map takes three levels (list, field, value), and a value starts a few below the root.
  options.nestingLimit = 3 * schema::MAX_VALUE_DEPTH + 8;
  return options;
}

std::string text(capnp::Text::Reader reader) { return {reader.begin(), reader.size()}; }

Status status_of(schema::Outcome::Kind kind) {
  switch (kind) {
    case schema::Outcome::Kind::REFUSED:
      return Status::refused;
    case schema::Outcome::Kind::COMMITTED:
      return Status::committed;
    case schema::Outcome::Kind::REJECTED:
      return Status::rejected;
    case schema::Outcome::Kind::FAILED:
      return Status::failed;
    case schema::Outcome::Kind::UNKNOWN:
      return Status::unknown;
  }
  throw BadResponse("an outcome has a status that this client does not know");
}

std::optional<Value::Kind> kind_of(schema::Application::Type type) {
  switch (type) {
    case schema::Application::Type::ANY:
      return std::nullopt;
    case schema::Application::Type::BOOL:
      return Value::Kind::boolean;
    case schema::Application::Type::INT64:
      return Value::Kind::int64;
    case schema::Application::Type::FLOAT64:
      return Value::Kind::float64;
    case schema::Application::Type::STRING:
      return Value::Kind::string;
    case schema::Application::Type::BYTES:
      return Value::Kind::bytes;
  }
  throw BadResponse("the application has a type that this client does not know");
}

double finite(double number) {
  if (!std::isfinite(number)) throw BadResponse("a number is not finite");
  return number;
}

}  // namespace

Response::Response(std::string_view frame)
    : message_(as_words(frame), limits_for(frame)),
      root_(message_.getRoot<schema::Response>()),
      elements_left_(frame.size() / sizeof(std::uint32_t)) {}

template <typename Reader, typename Convert>
auto Response::each(Reader list, Convert convert) {
  // The encoding lets a byte pass for a struct, which the traversal limit would hardly notice.
  if (list.size() > elements_left_) throw BadResponse("a list is longer than its message allows");
  elements_left_ -= list.size();
  std::vector<decltype(convert(list[0]))> converted;
  converted.reserve(list.size());
  for (const auto element : list) converted.push_back(convert(element));
  return converted;
}

void Response::expect(schema::Response::Which member) const {
  if (root_.which() != member) throw BadResponse("it does not answer what was asked");
}

List Response::values(capnp::List<schema::Value>::Reader reader, std::size_t depth) {
  return each(reader, [&](schema::Value::Reader element) { return value(element, depth); });
}

[[gnu::noinline]] Value Response::value(const schema::Value::Reader& reader, std::size_t depth) {
  if (depth == schema::MAX_VALUE_DEPTH && (reader.isList() || reader.isMap())) {
    throw BadResponse("a value nests too deep");
  }
  switch (reader.which()) {
    case schema::Value::NULL_:
      return {};
    case schema::Value::BOOL:
      return reader.getBool();
    case schema::Value::INT64:
      return reader.getInt64();
    case schema::Value::FLOAT64:
      return finite(reader.getFloat64());
    case schema::Value::STRING:
      return text(reader.getString());
    case schema::Value::BYTES: {
      const auto bytes = reader.getBytes().asChars();
      return Bytes{{bytes.begin(), bytes.end()}};
    }
    case schema::Value::LIST:
      return values(reader.getList(), depth + 1);
    case schema::Value::MAP:
      return each(reader.getMap(), [&](schema::Value::Field::Reader field) {
        return Field{text(field.getName()), value(field.getValue(), depth + 1)};
      });
  }
  throw BadResponse("a value is of a kind that this client does not know");
}

Error Response::error() {
  expect(schema::Response::ERROR);
  const auto problem = root_.getError();
  return {text(problem.getCode()), text(problem.getReason())};
}

std::string Response::leader() {
  expect(schema::Response::ERROR);
  return text(root_.getError().getLeader());
}

capnp::List<schema::Outcome>::Reader Response::outcomes() {
  expect(schema::Response::OUTCOMES);
  return root_.getOutcomes();
}

// Flattened, because copying a reader that was only just written stalls the processor, and that
// would take longer than all the rest of this.
[[gnu::flatten]] Outcome Response::outcome(const capnp::List<schema::Outcome>::Reader& list,
                                           unsigned at) {
  const auto reader = list[at];
  const auto result = reader.getResult();
  Outcome outcome{status_of(reader.getStatus()), reader.getTs(),
                  result.isInt64() ? Value(result.getInt64()) : value(result, 0)};
  if (!outcome.committed()) {
    const auto problem = reader.getProblem();
    outcome.code = text(problem.getCode());
    outcome.reason = text(problem.getReason());
  }
  return outcome;
}

Application Response::application() {
  using Wire = schema::Application;
  const auto column = [&](Wire::Column::Reader reader) {
    const auto kind = kind_of(reader.getType());
    if (!kind) throw BadResponse("a column has no type");
    return Application::Column{text(reader.getName()), *kind, reader.getOptional(),
                               value(reader.getDefault(), 0)};
  };
  const auto index = [&](Wire::Index::Reader reader) {
    return Application::Index{text(reader.getName()), each(reader.getColumns(), text),
                              reader.getUnique()};
  };
  const auto table = [&](Wire::Table::Reader reader) {
    return Application::Table{text(reader.getName()), each(reader.getColumns(), column),
                              each(reader.getKey(), text), reader.getOrdered(),
                              each(reader.getIndexes(), index)};
  };
  const auto parameter = [](Wire::Parameter::Reader reader) {
    return Application::Parameter{text(reader.getName()), kind_of(reader.getType())};
  };
  const auto procedure = [&](Wire::Procedure::Reader reader) {
    return Application::Procedure{text(reader.getName()), each(reader.getParams(), parameter),
                                  reader.getVariadic(), reader.getReadOnly(),
                                  reader.getDeclaresKeys()};
  };

  expect(schema::Response::APPLICATION);
  const auto reader = root_.getApplication();
  return {each(reader.getTables(), table), each(reader.getProcedures(), procedure)};
}

ServerStatus::Stage Response::stage(schema::Status::Stage::Reader reader) {
  return {.threads = reader.getThreads(),
          .cores = each(reader.getCores(), [](std::uint32_t core) { return core; }),
          .busy = finite(reader.getBusy()),
          .cpu_seconds = finite(reader.getCpuSeconds()),
          .queue = reader.getQueue()};
}

ServerStatus::Histogram Response::histogram(schema::Status::Histogram::Reader reader) {
  ServerStatus::Histogram read{each(reader.getBounds(), finite),
                               each(reader.getCounts(), [](std::uint64_t count) { return count; }),
                               finite(reader.getSum())};
  if (read.counts.empty()) read.counts.resize(read.bounds.size() + 1);
  if (read.counts.size() != read.bounds.size() + 1) throw BadResponse("a histogram is malformed");
  return read;
}

ServerStatus::Storage Response::storage(schema::Status::Storage::Reader reader) {
  return {.checkpoint_ts = reader.getCheckpointTs(),
          .log_bytes = reader.getLogBytes(),
          .checkpointing = reader.getCheckpointing(),
          .log = stage(reader.getLog()),
          .sync_seconds = histogram(reader.getSyncSeconds()),
          .failure = text(reader.getFailure())};
}

ServerStatus::Cluster Response::cluster(schema::Status::Cluster::Reader reader) {
  const auto server = [](schema::Status::Cluster::Server::Reader one) {
    return ServerStatus::Cluster::Server{text(one.getAddress()), one.getLag()};
  };
  return {text(reader.getName()), text(reader.getLeader()), text(reader.getTrouble()),
          reader.getLag(),        reader.getLogBytes(),     each(reader.getServers(), server)};
}

ServerStatus Response::status() {
  const auto trials = [](schema::Status::Trials::Reader reader) {
    return ServerStatus::Trials{text(reader.getProcedure()), reader.getMisses()};
  };
  const auto calls = [](schema::Status::Calls::Reader reader) {
    return ServerStatus::Calls{text(reader.getProcedure()), reader.getCommitted(),
                               reader.getRejected(),        reader.getFailed(),
                               reader.getRefused(),         reader.getUnknown()};
  };

  expect(schema::Response::STATUS);
  const auto reader = root_.getStatus();
  return {
      .ts = reader.getTs(),
      .role = text(reader.getRole()),
      .versions = reader.getVersions(),
      .connections = reader.getConnections(),
      .auto_balance = reader.getAutoBalance(),
      .gateway = stage(reader.getGateway()),
      .sequencer = stage(reader.getSequencer()),
      .cc = stage(reader.getCc()),
      .execution = stage(reader.getExecution()),
      .oldest_ts = reader.getOldestTs(),
      .memory_bytes = reader.getMemoryBytes(),
      .memory_limit_bytes = reader.getMemoryLimitBytes(),
      .memory_full = reader.getMemoryFull(),
      .trials = each(reader.getTrials(), trials),
      .storage = reader.hasStorage() ? std::optional(storage(reader.getStorage())) : std::nullopt,
      .watermark_lag = reader.getWatermarkLag(),
      .calls = each(reader.getCalls(), calls),
      .sequenced_seconds = histogram(reader.getSequencedSeconds()),
      .snapshot_seconds = histogram(reader.getSnapshotSeconds()),
      .batch_sizes = histogram(reader.getBatchSizes()),
      .cluster = reader.hasCluster() ? std::optional(cluster(reader.getCluster())) : std::nullopt};
}

Applied Response::applied() {
  expect(schema::Response::APPLIED);
  const auto reader = root_.getApplied();
  return {reader.getTs(), each(reader.getChanges(), text)};
}

Checkpointed Response::checkpointed() {
  expect(schema::Response::CHECKPOINTED);
  const auto reader = root_.getCheckpointed();
  return {reader.getTs(), reader.getBytes()};
}

std::string_view Response::backup() {
  expect(schema::Response::BACKUP);
  const auto piece = root_.getBackup().asChars();
  return {piece.begin(), piece.size()};
}

Rows Response::rows() {
  expect(schema::Response::ROWS);
  const auto reader = root_.getRows();
  Rows rows{reader.getTs(), each(reader.getColumns(), text)};
  rows.rows = each(reader.getRows(), [&](capnp::List<schema::Value>::Reader row) {
    if (row.size() != rows.columns.size()) throw BadResponse("a row does not match its columns");
    return values(row, 0);
  });
  return rows;
}

}  // namespace bohm::client
