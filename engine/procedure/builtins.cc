#include "engine/procedure/builtins.h"

#include <fmt/core.h>

#include <algorithm>
#include <array>

#include "engine/base/outcome.h"
#include "engine/base/text.h"

namespace bohm::engine {
namespace {

// For arguments from a log that resolve() cannot have made.
[[noreturn, gnu::cold]] void refuse_unresolved() {
  throw CallError(Code::bad_arguments, "its arguments are malformed");
}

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
    const auto id = static_cast<TableId>(args[0].as_int64());
    if (id == id_table || !catalog_.has(id)) refuse_unresolved();
    return catalog_.table(id);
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

// Its arguments are resolved into one row's values, or into one list with those of several rows.
class Put final : public TableProcedure {
 public:
  using TableProcedure::TableProcedure;

  void keys(Keys& k, Values args) override {
    const Table& to = table(args);
    for_each_row(to, args, [&](Values row) {
      key_.clear();
      for (const Column* column : to.key()) key_.push_back(row[column->position()]);
      k.overwrite(to, key_);
    });
  }

  void run(Transaction& tx, Values args) override {
    const Table& to = table(args);
    for_each_row(to, args, [&](Values row) { tx.put(to, row); });
  }

  [[nodiscard]] std::size_t largest_row_bytes() const override { return largest_row_bytes_; }

 private:
  [[noreturn]] static void refuse(const std::string& why) {
    throw CallError(Code::bad_arguments, why);
  }

  template <class Take>
  void for_each_row(const Table& table, Values args, Take take) {
    if (args[1].kind() != Kind::list) {
      if (args.size() != 1 + table.columns().size()) refuse_unresolved();
      return take(args.subspan(1));
    }
    row_.clear();
    for (const Value value : args[1].as_list()) {
      row_.push_back(value);
      if (row_.size() < table.columns().size()) continue;
      take(row_);
      row_.clear();
    }
  }

  void resolve_rest(const Table& table, Arguments& args) override {
    const Value given = args.values()[1];
    largest_row_bytes_ = 0;
    named_.assign(table.columns().size(), false);
    if (given.kind() == Kind::list) return resolve_rows(table, given.as_list(), args);
    if (given.kind() != Kind::map) {
      refuse(fmt::format("a row is a map from column names, not {}", to_string(given)));
    }

    resolved().resize(1 + table.columns().size());
    const std::span<Value> row = std::span(resolved()).subspan(1);
    const PackedValues fields = given.as_map();
    for (auto field = fields.begin(); field != fields.end();) {
      const Column& column = name_column(table, *field++);
      const Value value = *field++;
      if (value.is_null() && !column.optional()) {
        refuse(fmt::format("column '{}' of '{}' cannot be null", column.name(), table.name()));
      }
      row[column.position()] = args.decode(value, column.type());
    }
    admit_row(table, row);
  }

  // Each call names its columns, so a change of the table cannot shift values into other ones.
  void resolve_rows(const Table& table, PackedValues given, Arguments& args) {
    given.unpack(row_);
    if (row_.size() != 2 || row_[0].kind() != Kind::list || row_[0].payload().empty()) {
      refuse("a row is a map from column names, not a list; several are [[COLUMN, ...], BYTES]");
    }
    positions_.clear();
    for (const Value name : row_[0].as_list()) {
      positions_.push_back(name_column(table, name).position());
    }
    const std::string_view bytes = args.decode(row_[1], Type::bytes).as_bytes();
    if (!is_packed(bytes)) refuse("the bytes of the rows are not packed values");

    packed_.clear();
    ValueWriter out(packed_);
    const PackedValues values(bytes);
    row_.assign(table.columns().size(), {});
    std::size_t rows = 0;
    for (auto value = values.begin(); value != values.end();) {
      ++rows;
      try {
        for (const std::size_t position : positions_) {
          if (value == values.end()) refuse("it lacks a value for each column that is named");
          const Value& cell = row_[position] = *value++;
          if (cell.kind() == Kind::boolean && cell.word() > 1) refuse("a bool is packed as 0 or 1");
        }
        admit_row(table, row_);
      } catch (const CallError& error) {
        throw CallError(error.code(), fmt::format("row {}: {}", rows, error.what()));
      }
      for (const Value& cell : row_) out.add(cell);
      if (packed_.size() > max_argument_bytes) break;  // For which the call is refused.
    }
    resolved().emplace_back(Kind::list, packed_.view());
  }

  const Column& name_column(const Table& table, const Value& name) {
    const Column& column = table.column(name.as_string());
    if (named_[column.position()]) refuse(fmt::format("column '{}' is given twice", column.name()));
    named_[column.position()] = true;
    return column;
  }

  void admit_row(const Table& table, std::span<Value> row) {
    for (const Column* column : table.key()) {
      row[column->position()] = table.admit(*column, row[column->position()]);
    }
    encoded().clear();
    table.encode_key_of(Values(row), encoded());
    table.encode_rest_of(Values(row), encoded());
    largest_row_bytes_ = std::max(largest_row_bytes_, encoded().size());
  }

  std::vector<bool> named_;
  std::vector<std::size_t> positions_;
  std::vector<Value> key_;
  std::vector<Value> row_;
  ByteBuffer packed_;
  std::size_t largest_row_bytes_ = 0;
};

// Its options are resolved into their values, in the order of `names`.
class ScanRows final : public TableProcedure {
 public:
  using TableProcedure::TableProcedure;

  void run(Transaction& tx, Values args) override {
    const std::unique_ptr<Scan> scan = tx.scan(table(args), read_options(args.subspan(1)));
    ValueWriter out = tx.result();
    const std::size_t mark = out.open(Kind::list);
    for (std::size_t rows = 0; const Row row = scan->next(); ++rows) {
      add_row(out, table(args), row);
      tx.forget_rows();
      if (out.bytes_since(mark) <= max_result_bytes) continue;
      throw CallError(
          Code::too_large,
          fmt::format("a result may hold {} bytes, which is {} of these rows: set `limit`, "
                      "and go on from the last row with `from` or `to`; or use `bohm dump`",
                      max_result_bytes, rows));
    }
    out.close(mark);
  }

 private:
  enum Option : std::size_t { index, reverse, limit, prefix, from, to };
  static constexpr std::array<std::string_view, 6> names{"index",  "reverse", "limit",
                                                         "prefix", "from",    "to"};
  static constexpr std::array kinds{Kind::string, Kind::boolean, Kind::int64,
                                    Kind::list,   Kind::list,    Kind::list};

  ScanOptions read_options(Values options) {
    if (options.size() != names.size()) refuse_unresolved();
    for (const std::size_t bound : {prefix, from, to}) {
      (options[bound].is_null() ? PackedValues("") : options[bound].as_list())
          .unpack(bounds_.at(bound - prefix));
    }
    return {options[index].is_null() ? "" : options[index].as_string(),
            bounds_[0],
            bounds_[1],
            bounds_[2],
            options[reverse] == true,
            options[limit].is_null() ? ScanOptions::no_limit : options[limit].word()};
  }

  static void name_options(const Value& given, std::span<Value> options) {
    const auto refuse = [](const std::string& why) { throw CallError(Code::bad_arguments, why); };
    if (given.is_null()) return;
    if (given.kind() != Kind::map) {
      refuse(fmt::format(R"(options are a map such as {{"limit": 10}}, not {})", to_string(given)));
    }
    for (auto field = given.as_map().begin(); field != given.as_map().end();) {
      const std::string_view option = (*field++).as_string();
      const Value value = *field++;
      const std::size_t at = std::ranges::find(names, option) - names.begin();
      if (at == names.size())
        refuse(fmt::format("a scan has no option {}{}", quote(option), suggest(option, names)));
      if (!options[at].is_null()) refuse(fmt::format("`{}` is given twice", option));
      if (!value.is_null() &&
          (value.kind() != kinds.at(at) || (at == limit && value.as_int64() < 0))) {
        const std::array<std::string_view, 4> wanted{"a name", "true or false", "a count of rows",
                                                     "a list of key parts"};
        refuse(fmt::format("`{}` takes {}, not {}", option,
                           wanted.at(std::min<std::size_t>(at, prefix)), to_string(value)));
      }
      options[at] = value;
    }
  }

  void resolve_rest(const Table& table, Arguments& args) override {
    resolved().resize(1 + names.size());
    const std::span<Value> options = std::span(resolved()).subspan(1);
    name_options(args.values()[1], options);
    const Index& order = table.index(read_options(Values(options)).index);

    packed_.clear();
    ValueWriter out(packed_);
    for (const std::size_t bound : {prefix, from, to}) {
      std::vector<Value>& parts = bounds_.at(bound - prefix);
      for (std::size_t at = 0; at < std::min(parts.size(), order.parts().size()); ++at) {
        parts[at] = args.decode(parts[at], order.parts()[at]->type());
      }
      order.encode_bound(names.at(bound), parts, encoded());
      const std::size_t mark = out.open(Kind::list);
      for (const Value& part : parts) out.add(part);
      out.close(mark);
    }
    std::ranges::copy(PackedValues(packed_.view()), options.begin() + prefix);
  }

  std::array<std::vector<Value>, 3> bounds_;
  ByteBuffer packed_;
};

}  // namespace

std::vector<ProcedureDefinition> builtins(const Catalog& catalog) {
  const Parameter table{"table", Type::string};
  std::vector<ProcedureDefinition> all;
  all.push_back({{"get", {table, {"key"}}, true}, std::make_unique<Get>(catalog)});
  all.push_back({{"put", {table, {"row"}}}, std::make_unique<Put>(catalog)});
  all.push_back({{"delete", {table, {"key"}}, true}, std::make_unique<Delete>(catalog)});
  all.push_back({{"scan", {table, {"options"}}, false, true}, std::make_unique<ScanRows>(catalog)});
  return all;
}

}  // namespace bohm::engine
