#include "engine/procedure/builtins.h"

#include <fmt/core.h>

#include "engine/base/outcome.h"

namespace bohm::engine {
namespace {

class TableProcedure : public Builtin {
 public:
  explicit TableProcedure(const Catalog& catalog) : catalog_(catalog) {}

  void resolve(Arguments& args) final {
    const Table& named = catalog_.table(args.values()[0].as_string());
    resolved_.assign(1, number(named.id()));
    encoded_.clear();
    resolve_rest(named, args);
    args.replace(resolved_);
  }

 protected:
  // Adds to resolved_, and encodes once, so that a wrong value is refused rather than failed.
  virtual void resolve_rest(const Table& table, Arguments& args) = 0;

  [[nodiscard]] const Table& table(Values args) const {
    return catalog_.table(static_cast<TableId>(args[0].as_int64()));
  }

  std::vector<Value>& resolved() { return resolved_; }
  ByteBuffer& encoded() { return encoded_; }

 private:
  const Catalog& catalog_;
  std::vector<Value> resolved_;
  ByteBuffer encoded_;
};

class KeyProcedure : public TableProcedure {
  using TableProcedure::TableProcedure;

  void resolve_rest(const Table& table, Arguments& args) final {
    const Values parts = args.values().subspan(1);
    for (std::size_t at = 0; at < parts.size(); ++at) {
      const Type type = at < table.key().size() ? table.key()[at]->type() : Type::any;
      resolved().push_back(args.decode(parts[at], type));
    }
    table.encode_key(Values(resolved()).subspan(1), encoded());
  }
};

class Get final : public KeyProcedure {
 public:
  using KeyProcedure::KeyProcedure;

  void keys(Keys& k, Values args) override { k.read(table(args), args.subspan(1)); }

  void run(Transaction& tx, Values args) override {
    if (const Row row = tx.get(table(args), args.subspan(1)))
      add_row(tx.result(), table(args), row);
  }
};

class Delete final : public KeyProcedure {
 public:
  using KeyProcedure::KeyProcedure;

  void keys(Keys& k, Values args) override { k.overwrite(table(args), args.subspan(1)); }
  void run(Transaction& tx, Values args) override { tx.erase(table(args), args.subspan(1)); }
};

class Put final : public TableProcedure {
 public:
  using TableProcedure::TableProcedure;

  void keys(Keys& k, Values args) override {
    key_.clear();
    for (const Column* column : table(args).key()) key_.push_back(args[1 + column->position()]);
    k.overwrite(table(args), key_);
  }

  void run(Transaction& tx, Values args) override { tx.put(table(args), args.subspan(1)); }

 private:
  void resolve_rest(const Table& table, Arguments& args) override {
    const auto refuse = [](const std::string& why) { throw CallError(Code::bad_arguments, why); };
    const Value given = args.values()[1];
    if (given.kind() != Kind::map) {
      refuse(fmt::format("a row is a map from column names, not {}", to_string(given)));
    }

    resolved().resize(1 + table.columns().size());
    const std::span<Value> row = std::span(resolved()).subspan(1);
    named_.assign(row.size(), false);
    const PackedValues fields = given.as_map();
    for (auto field = fields.begin(); field != fields.end();) {
      const Column& column = table.column((*field++).as_string());
      const Value value = *field++;
      if (named_[column.position()])
        refuse(fmt::format("column '{}' is given twice", column.name()));
      if (value.is_null() && !column.optional()) {
        refuse(fmt::format("column '{}' of '{}' cannot be null", column.name(), table.name()));
      }
      named_[column.position()] = true;
      row[column.position()] = args.decode(value, column.type());
    }
    for (const Column* column : table.key()) {
      row[column->position()] = table.admit(*column, row[column->position()]);
    }
    table.encode_key_of(Values(row), encoded());
    table.encode_rest_of(Values(row), encoded());
  }

  std::vector<bool> named_;
  std::vector<Value> key_;
};

}  // namespace

std::vector<ProcedureDefinition> builtins(const Catalog& catalog) {
  const Parameter table{"table", Type::string};
  std::vector<ProcedureDefinition> all;
  all.push_back({{"get", {table, {"key"}}, true}, std::make_unique<Get>(catalog)});
  all.push_back({{"put", {table, {"row"}}}, std::make_unique<Put>(catalog)});
  all.push_back({{"delete", {table, {"key"}}, true}, std::make_unique<Delete>(catalog)});
  return all;
}

}  // namespace bohm::engine
