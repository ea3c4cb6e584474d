#include "tests/support/serial_model.h"

#include <algorithm>

namespace bohm::test {

using engine::Code;
using engine::Status;
using engine::Value;

namespace {

// Of as many parts as both have.
std::partial_ordering compare_parts(engine::Values a, engine::Values b) {
  for (std::size_t at = 0; at < std::min(a.size(), b.size()); ++at) {
    if (const std::partial_ordering order = compare(a[at], b[at]); std::is_neq(order)) return order;
  }
  return std::partial_ordering::equivalent;
}

using Columns = std::vector<const engine::Column*>;

Columns columns_of(const engine::Index& index) {
  Columns columns;
  columns.reserve(index.definition().columns.size());
  for (const std::string& name : index.definition().columns) {
    columns.push_back(&index.table().column(name));
  }
  return columns;
}

std::vector<Value> values_of(engine::Row row, const Columns& columns) {
  std::vector<Value> values;
  values.reserve(columns.size());
  for (const engine::Column* column : columns) values.push_back(row[*column]);
  return values;
}

}  // namespace

std::partial_ordering compare(const Value& a, const Value& b) {
  if (a.is_null() || b.is_null()) return b.is_null() <=> a.is_null();
  if (a.has_payload()) return a.payload() <=> b.payload();
  if (a.kind() == engine::Kind::float64) return a.as_float64() <=> b.as_float64();
  return static_cast<std::int64_t>(a.word()) <=> static_cast<std::int64_t>(b.word());
}

Result gist(Result result) {
  if (result.code == Code::unique_violation) result.packed_value = pack(Value());
  return result;
}

class SerialModel::SortedScan final : public engine::Scan {
 public:
  SortedScan(const SerialModel& model, const Table& table, const engine::ScanOptions& options)
      : model_(model), rows_left_(options.limit) {
    Columns columns = columns_of(table.index(options.index));
    for (const engine::Column* part : table.key()) {
      if (std::ranges::count(columns, part) == 0) columns.push_back(part);
    }
    std::vector<std::pair<std::vector<Value>, Key>> found;
    for (const auto& [key, rest] : model.rows_) {
      if (key.first != table.id()) continue;
      std::vector<Value> place = values_of({key.second.data(), rest.data()}, columns);
      if (std::is_eq(compare_parts(place, options.prefix)) &&
          std::is_gteq(compare_parts(place, options.from)) &&
          (options.to.empty() || std::is_lt(compare_parts(place, options.to)))) {
        found.emplace_back(std::move(place), key);
      }
    }
    std::ranges::sort(found, [&](const auto& a, const auto& b) {
      const std::partial_ordering order = compare_parts(a.first, b.first);
      return options.reverse ? std::is_lt(order) : std::is_gt(order);
    });
    keys_.reserve(found.size());
    for (auto& each : found) keys_.push_back(std::move(each.second));
  }

  engine::Row next() override {
    while (rows_left_ != 0 && !keys_.empty()) {
      const engine::Row row = model_.find(keys_.back());
      keys_.pop_back();
      if (!row) continue;
      --rows_left_;
      return row;
    }
    return {};
  }

 private:
  const SerialModel& model_;
  std::size_t rows_left_;
  std::vector<Key> keys_;  // The next is last.
};

Result SerialModel::run(const Call& call, std::uint64_t ts) {
  const engine::ProcedureDefinition& definition = procedures_[procedures_.find(call.procedure)];
  engine::Procedure& procedure = *definition.procedure;
  declares_keys_ = definition.declares_keys;
  const std::vector<Value> args = call.args();
  ts_ = static_cast<std::int64_t>(ts);
  declared_.clear();
  before_.clear();
  rejection_.reset();
  result_.clear();

  Result result{Status::committed};
  try {
    procedure.keys(*this, args);
    result.ts = ts;
    random_ = {seed_, result.ts};
    procedure.run(*this, args);
    result.packed_value = result_.size() == 0 ? pack(Value()) : std::string(result_.view());
  } catch (...) {
    const engine::Problem problem = engine::current_failure();
    result = {Status::failed, problem.code, result.ts, pack(Value(problem.reason))};
  }
  if (rejection_) result = {Status::rejected, Code::rejected, result.ts, pack(Value(*rejection_))};
  if (result.committed() &&
      std::ranges::any_of(before_, [&](const auto& written) { return clashes(written.first); })) {
    result = {Status::rejected, Code::unique_violation, result.ts, pack(Value())};
  }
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

void SerialModel::write(const Table& table, Values key) {
  std::vector<Value> parts(key.begin(), key.end());
  std::ranges::replace_if(parts, &Value::is_ts_to_come, Value(ts_));
  declared_.insert(encode(table, parts));
}

engine::Row SerialModel::get(const Table& table, Values key) { return find(encode(table, key)); }

std::unique_ptr<engine::Scan> SerialModel::scan(const Table& table,
                                                const engine::ScanOptions& options) {
  return std::make_unique<SortedScan>(*this, table, options);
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

engine::Row SerialModel::find(const Key& key) const {
  const auto row = rows_.find(key);
  if (row == rows_.end()) return {};
  return {row->first.second.data(), row->second.data()};
}

// Whether another row has this one's values in a unique index.
bool SerialModel::clashes(const Key& key) const {
  const engine::Row row = find(key);
  const Table& table = catalog().table(key.first);
  for (const engine::Index& index : table.indexes()) {
    if (!row || !index.definition().unique) continue;
    const Columns columns = columns_of(index);
    const std::vector<Value> own = values_of(row, columns);
    if (std::ranges::any_of(own, &Value::is_null)) continue;
    for (const auto& [other, rest] : rows_) {
      if (other.first != key.first || other == key) continue;
      const engine::Row rival(other.second.data(), rest.data());
      if (std::is_eq(compare_parts(own, values_of(rival, columns)))) return true;
    }
  }
  return false;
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
