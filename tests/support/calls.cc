#include "tests/support/calls.h"

namespace bohm::test {

using engine::Value;

Call::Call(std::string name, engine::Values values)
    : procedure(std::move(name)), packed_args(pack(values)) {}

std::vector<Value> Call::args() const {
  std::vector<Value> values;
  for (const Value value : engine::PackedValues(packed_args)) values.push_back(value);
  return values;
}

Call Call::with_id(std::string wanted) const {
  Call call = *this;
  call.id = std::move(wanted);
  return call;
}

std::ostream& operator<<(std::ostream& out, const Result& result) {
  return out << (result.committed() ? "committed" : name(result.code)) << " at " << result.ts
             << ": " << to_string(result.value());
}

std::string pack(engine::Values values) {
  engine::ByteBuffer packed;
  for (const Value& value : values) engine::ValueWriter(packed).add(value);
  return std::string(packed.view());
}

std::string pack(const engine::Table& table, engine::Row row) {
  std::vector<Value> values;
  for (const engine::Column& column : table.columns()) values.push_back(row[column]);
  return pack(values);
}

}  // namespace bohm::test
