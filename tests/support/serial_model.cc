#include "tests/support/serial_model.h"

#include <algorithm>

namespace bohm::test {

using engine::Code;
using engine::Status;
using engine::Value;

Result SerialModel::run(const Call& call, std::uint64_t ts) {
  const engine::ProcedureDefinition& definition = procedures_[procedures_.find(call.procedure)];
  engine::Procedure& procedure = *definition.procedure;
  declares_keys_ = definition.declares_keys;
  const std::vector<Value> args = call.args();
  declared_.clear();
  before_.clear();
  rejection_.reset();
  result_.clear();

  Result result{Status::committed};
  try {
    procedure.keys(*this, args);
    result.ts = ts;
    ts_ = static_cast<std::int64_t>(ts);
    random_ = {seed_, result.ts};
    procedure.run(*this, args);
    result.packed_value = result_.size() == 0 ? pack(Value()) : std::string(result_.view());
  } catch (...) {
    const engine::Problem problem = engine::current_failure();
    result = {Status::failed, problem.code, result.ts, pack(Value(problem.reason))};
  }
  if (rejection_) result = {Status::rejected, Code::rejected, result.ts, pack(Value(*rejection_))};
  if (!result.committed()) undo();
  return result;
}

void SerialModel::change(const engine::Application& application) {
  const engine::ProcedureSet old = std::exchange(procedures_, engine::ProcedureSet(application));
  for (const auto& [key, rest] : std::exchange(rows_, {})) {
    const Table& from = old.catalog().table(key.first);
    const auto to = catalog().find(from.name());
    if (!to) continue;
    std::vector<Value> row;
    for (const engine::Column& column : to->columns()) {
      const engine::Column* const same = from.find_column(column.name());
      const bool kept = same != nullptr && same->type() == column.type();
      row.push_back(kept ? engine::Row(key.second.data(), rest.data())[*same] : Value());
    }
    engine::ByteBuffer encoded;
    to->encode_rest_of(row, encoded);
    rows_[{to->id(), key.second}] = encoded.view();
  }
}

Rows SerialModel::rows(std::string_view name) const {
  const Table& table = procedures_.catalog().table(name);
  Rows found;
  for (const auto& [key, rest] : rows_) {
    if (key.first == table.id()) found.push_back(pack(table, {key.second.data(), rest.data()}));
  }
  std::ranges::sort(found);
  return found;
}

engine::Row SerialModel::get(const Table& table, Values key) {
  const auto row = rows_.find(encode(table, key));
  if (row == rows_.end()) return {};
  return {row->first.second.data(), row->second.data()};
}

void SerialModel::put(const Table& table, Values row) {
  engine::ByteBuffer key_record;
  engine::ByteBuffer rest;
  table.encode_key_of(row, key_record);
  const Key key{table.id(), key_record.view()};
  prepare_write(table, key);
  table.encode_rest_of(row, rest);
  rows_[key] = rest.view();
}

engine::MutableRow SerialModel::update(const Table& table, Values key) {
  prepare_write(table, encode(table, key));
  const auto row = rows_.find(encode(table, key));
  if (row == rows_.end()) return {};
  return {row->first.second.data(), row->second.data()};
}

void SerialModel::erase(const Table& table, Values key) {
  prepare_write(table, encode(table, key));
  rows_.erase(encode(table, key));
}

void SerialModel::reject(std::string_view reason) {
  if (!rejection_) rejection_ = reason;
}

SerialModel::Key SerialModel::encode(const Table& table, Values parts) {
  engine::ByteBuffer record;
  table.encode_key(parts, record);
  return {table.id(), std::string(record.view())};
}

void SerialModel::prepare_write(const Table& table, const Key& key) {
  if (declares_keys_ && !declared_.contains(key)) {
    throw engine::CallError(Code::undeclared_write,
                            table.describe_key(key.second.data()) +
                                " is written, but `keys` did not declare that write");
  }
  const auto row = rows_.find(key);
  before_.emplace(key, row == rows_.end() ? std::nullopt : std::optional(row->second));
}

void SerialModel::undo() {
  for (const auto& [key, row] : before_) {
    if (row) {
      rows_[key] = *row;
    } else {
      rows_.erase(key);
    }
  }
}

}  // namespace bohm::test
