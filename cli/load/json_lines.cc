// Rows from JSON Lines, with the values that `put` takes.
#include <fmt/core.h>

#include "cli/load/formats.h"
#include "cli/load/numbers.h"
#include "cli/load/values.h"
#include "engine/base/outcome.h"
#include "engine/procedure/arguments.h"
#include "json/reader.h"

namespace bohm::cli::load {
namespace {

class JsonRows {
 public:
  JsonRows(const Options& options, RowBuilder& rows) : options_(options), rows_(rows) {}

  void fill(const Line& line) {
    if (line.too_long) throw BadRow(fmt::format("it is longer than {} MiB", max_line_bytes >> 20U));
    try {
      object_ = json_.value(line.text);
    } catch (const json::Error& error) {
      require_utf8(line.text);
      throw BadRow(error.what());
    }
    if (object_.kind() != client::Value::Kind::map) {
      throw BadRow(R"(a row is {"COLUMN": VALUE, ...} on one line)");
    }
    named_.assign(rows_.table().columns().size(), false);
    decoder_.fit({}, {}, engine::Origin::json);
    for (const client::Field& field : object_.as_map()) {
      const engine::Column* const column = rows_.match(field.name);
      rows_.turn_to(column);
      if (column != nullptr) {
        set(*column, view_of(field.value));
      } else if (!options_.ignore_extra) {
        throw BadRow(rows_.explain_extra(field.name));
      }
    }
  }

 private:
  void set(const engine::Column& column, const engine::Value& given) {
    if (named_[column.position()]) throw BadRow("it is given twice");
    named_[column.position()] = true;
    if (given.is_null()) {
      if (column.optional()) return;
      throw BadRow("it cannot be null");
    }
    if (given.kind() == engine::Kind::string && column.type() < engine::Type::string) {
      throw BadRow("it " + mismatch(given, column.type()) +
                   ", which has quotes and so is a string");
    }
    try {
      const auto value = convert(decoder_.decode(given, column.type()), column.type());
      if (!value) throw BadRow("it " + mismatch(given, column.type()));
      rows_.set(*value);
    } catch (const engine::CallError& error) {
      throw BadRow(error.what());
    }
  }

  const Options& options_;
  RowBuilder& rows_;
  json::Reader json_;
  client::Value object_;
  engine::Arguments decoder_;
  std::vector<bool> named_;
};

}  // namespace

Findings read_json_lines(LineReader& lines, const Line& first, const Options& options,
                         RowBuilder& rows) {
  JsonRows json(options, rows);
  for (std::optional<Line> line = first; line; line = lines.next()) {
    if (!line->too_long && trim(line->text).empty()) continue;
    rows.build(line->number, [&] { json.fill(*line); });
  }
  return {{"JSON Lines"}, options};
}

}  // namespace bohm::cli::load
