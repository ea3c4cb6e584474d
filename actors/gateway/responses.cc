#include "actors/gateway/responses.h"

#include <capnp/message.h>
#include <capnp/serialize.h>

#include "actors/gateway/status.h"
#include "actors/gateway/stream.h"
#include "engine/catalog/table_message.h"
#include "engine/storage/checkpoint_encoder.h"
#include "schema/wire.capnp.h"

namespace bohm::actors {
namespace {

using capnp::sizeInWords;
using engine::Kind;
using engine::Value;

constexpr std::size_t rows_bytes = 256U << 10U;  // As packed, for one response of a dump.

static_assert(static_cast<int>(engine::Status::unknown) ==
              static_cast<int>(schema::Outcome::Kind::UNKNOWN));
static_assert(static_cast<int>(engine::Type::bytes) ==
              static_cast<int>(schema::Application::Type::BYTES));

unsigned length(std::size_t size) { return static_cast<unsigned>(size); }
std::size_t text_words(std::string_view text) { return text.size() / word_bytes + 1; }
void copy(std::string_view text, capnp::Text::Builder to) { engine::copy_bytes(to.begin(), text); }

// At least what set_value() adds to a message.
std::size_t content_words(const Value& value) {
  if (!value.has_payload()) return 0;
  if (value.kind() < Kind::list) return text_words(value.payload());

  // A map's name takes a Field, which is no larger than the Value that is counted for it here.
  static_assert(sizeInWords<schema::Value::Field>() <= sizeInWords<schema::Value>());
  std::size_t words = 1;
  for (const Value item : engine::PackedValues(value.payload())) {
    words += sizeInWords<schema::Value>() + content_words(item);
  }
  return words;
}

void set_value(schema::Value::Builder to, const Value& value);

void set_items(capnp::List<schema::Value>::Builder to, engine::PackedValues items) {
  unsigned at = 0;
  for (const Value item : items) set_value(to[at++], item);
}

void set_value(schema::Value::Builder to, const Value& value) {
  switch (value.kind()) {
    case Kind::null:
      return to.setNull();
    case Kind::boolean:
      return to.setBool(value.as_bool());
    case Kind::int64:
      return to.setInt64(value.as_int64());
    case Kind::float64:
      return to.setFloat64(value.as_float64());
    case Kind::string:
      return copy(value.payload(), to.initString(length(value.payload().size())));
    case Kind::bytes:
      return engine::copy_bytes(to.initBytes(length(value.payload().size())).asChars().begin(),
                                value.payload());
    case Kind::list:
      return set_items(to.initList(length(value.as_list().count())), value.as_list());
    case Kind::map:
      auto item = value.as_map().begin();
      for (auto field : to.initMap(length(value.as_map().count() / 2))) {
        const std::string_view name = (*item++).as_string();
        copy(name, field.initName(length(name.size())));
        set_value(field.initValue(), *item++);
      }
  }
}

void set_problem(schema::Problem::Builder to, engine::Code code, std::string_view reason) {
  copy(name(code), to.initCode(length(name(code).size())));
  copy(reason, to.initReason(length(reason.size())));
}

// Builds a response of one segment right in `out`. Its content must fit in `bytes`.
template <class Build>
void append_in_place(engine::ByteBuffer& out, std::size_t bytes, Build build) {
  const std::size_t words = 1 + sizeInWords<schema::Response>() + bytes / word_bytes;
  const std::size_t start = out.size();
  char* const frame = out.extend((1 + words) * word_bytes);
  std::memset(frame, 0, (1 + words) * word_bytes);
  capnp::FlatMessageBuilder message(
      kj::arrayPtr(reinterpret_cast<capnp::word*>(frame + word_bytes), words));
  build(message.initRoot<schema::Response>());

  const std::size_t used = message.getSegmentsForOutput()[0].size();
  engine::store(frame + sizeof(std::uint32_t), static_cast<std::uint32_t>(used));
  out.truncate(start + (1 + used) * word_bytes);
}

// For a response whose size is not worth working out.
template <class Build>
void append_copy(engine::ByteBuffer& out, Build build) {
  capnp::MallocMessageBuilder message;
  build(message.initRoot<schema::Response>());
  const kj::Array<capnp::word> frame = capnp::messageToFlatArray(message);
  out.append({frame.asChars().begin(), frame.asChars().size()});
}

void set_table(schema::Application::Table::Builder to, const engine::Table& table) {
  to.setName(table.name());
  auto columns = to.initColumns(length(table.columns().size()));
  for (const engine::Column& column : table.columns()) {
    auto described = columns[length(column.position())];
    described.setName(column.name());
    described.setType(static_cast<schema::Application::Type>(column.type()));
    described.setOptional(column.optional());
    set_value(described.initDefault(), column.default_value());
  }
  engine::set_key_and_indexes(to, table);
}

void set_procedure(schema::Application::Procedure::Builder to,
                   const engine::ProcedureDefinition& definition) {
  const engine::Signature& signature = definition.signature;
  to.setReadOnly(signature.read_only);
  to.setDeclaresKeys(definition.declares_keys);
  to.setName(signature.name);
  to.setVariadic(signature.variadic);
  auto params = to.initParams(length(signature.params.size()));
  for (unsigned at = 0; at < params.size(); ++at) {
    params[at].setName(signature.params[at].name);
    params[at].setType(static_cast<schema::Application::Type>(signature.params[at].type));
  }
}

}  // namespace

std::size_t wire_bytes(const engine::Outcome& outcome) {
  std::size_t words = sizeInWords<schema::Outcome>() + content_words(outcome.value);
  if (outcome.status != engine::Status::committed) {
    words += sizeInWords<schema::Problem>() + text_words(name(outcome.code));
  } else if (!outcome.value.is_null()) {
    words += sizeInWords<schema::Value>();
  }
  return words * word_bytes;
}

void append_outcomes(engine::ByteBuffer& out, std::span<const engine::Outcome> outcomes,
                     std::size_t bytes, bool more) {
  append_in_place(out, word_bytes + bytes, [&](schema::Response::Builder response) {
    response.setMore(more);
    const engine::Outcome* outcome = outcomes.data();
    for (auto to : response.initOutcomes(length(outcomes.size()))) {
      to.setStatus(static_cast<schema::Outcome::Kind>(outcome->status));
      to.setTs(number(outcome->ts));
      if (outcome->status != engine::Status::committed) {
        set_problem(to.initProblem(), outcome->code, outcome->value.payload());
      } else if (!outcome->value.is_null()) {
        set_value(to.initResult(), outcome->value);
      }
      ++outcome;
    }
  });
}

bool append_rows(engine::ByteBuffer& out, engine::TableReader& reader) {
  const std::span<const engine::Column> columns = reader.table().columns();
  engine::ByteBuffer packed;  // A list for each row: a message needs their count before the first.
  unsigned count = 0;
  for (engine::Row row; packed.size() < rows_bytes && (row = reader.next()); ++count) {
    engine::ValueWriter writer(packed);
    const std::size_t mark = writer.open(Kind::list);
    for (const engine::Column& column : columns) writer.add(row[column]);
    writer.close(mark);
  }
  const bool more = packed.size() >= rows_bytes;

  std::size_t words = sizeInWords<schema::Rows>() + content_words({Kind::list, packed.view()});
  for (const engine::Column& column : columns) words += 1 + text_words(column.name());
  append_in_place(out, words * word_bytes, [&](schema::Response::Builder response) {
    response.setMore(more);
    auto rows = response.initRows();
    rows.setTs(number(reader.ts()));
    auto names = rows.initColumns(length(columns.size()));
    for (unsigned at = 0; at < names.size(); ++at) names.set(at, columns[at].name());
    auto lists = rows.initRows(count);
    unsigned at = 0;
    for (const Value row : engine::PackedValues(packed.view())) {
      set_items(lists.init(at++, names.size()), row.as_list());
    }
  });
  return more;
}

bool append_backup(engine::ByteBuffer& out, engine::CheckpointEncoder& backup) {
  engine::ByteBuffer piece;
  const bool more = backup.next(piece);
  append_in_place(out, piece.size() + word_bytes, [&](schema::Response::Builder response) {
    response.setMore(more);
    response.setBackup(engine::data_of(piece.view()));
  });
  return more;
}

void append_checkpointed(engine::ByteBuffer& out, const CheckpointResult& result) {
  if (result.problem) return append_error(out, *result.problem);
  append_copy(out, [&](schema::Response::Builder response) {
    auto checkpointed = response.initCheckpointed();
    checkpointed.setTs(number(result.ts));
    checkpointed.setBytes(result.bytes);
  });
}

void append_error(engine::ByteBuffer& out, const engine::Problem& problem) {
  append_copy(out, [&](schema::Response::Builder response) {
    set_problem(response.initError(), problem.code, problem.reason);
  });
}

void append_last_word(engine::ByteBuffer& out, const cluster::Referral& referral) {
  append_copy(out, [&](schema::Response::Builder response) {
    auto error = response.initError();
    set_problem(error, referral.problem.code, referral.problem.reason);
    if (!referral.leader.empty()) error.setLeader(referral.leader);
    if (!referral.leader_http.empty()) error.setLeaderHttp(referral.leader_http);
  });
}

void append_application(engine::ByteBuffer& out, const engine::ProcedureSet& procedures) {
  append_copy(out, [&](schema::Response::Builder response) {
    auto application = response.initApplication();
    const auto tables = procedures.catalog().tables();
    const auto* table = tables.data();
    for (auto to : application.initTables(length(tables.size()))) set_table(to, **table++);
    const auto* definition = procedures.definitions().data();
    for (auto to : application.initProcedures(length(procedures.definitions().size()))) {
      set_procedure(to, *definition++);
    }
  });
}

void append_status(engine::ByteBuffer& out, Pipeline& pipeline,
                   const engine::ProcedureSet& procedures, const Traffic& traffic,
                   const cluster::Standing* standing) {
  append_copy(out, [&](schema::Response::Builder response) {
    auto status = response.initStatus();
    set_status(status, pipeline, procedures, traffic);
    if (standing != nullptr) set_cluster(status, *standing);
  });
}

void append_authenticated(engine::ByteBuffer& out) {
  append_copy(out, [](schema::Response::Builder response) { response.setAuthenticated(); });
}

void append_applied(engine::ByteBuffer& out, engine::Timestamp ts,
                    std::span<const std::string> changes) {
  append_copy(out, [&](schema::Response::Builder response) {
    auto applied = response.initApplied();
    applied.setTs(number(ts));
    auto lines = applied.initChanges(length(changes.size()));
    for (unsigned at = 0; at < lines.size(); ++at) lines.set(at, changes[at]);
  });
}

}  // namespace bohm::actors
