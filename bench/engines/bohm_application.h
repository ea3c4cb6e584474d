// A workload as an ordinary application: a table for each of its tables, and a native procedure for
// each kind of transaction. A procedure takes the call's packed arguments as one `bytes`.
#pragma once

#include <string>
#include <vector>

#include "bench/engines/engines.h"
#include "engine/procedure/procedure.h"

namespace bohm::bench {

// The tables of a shape. A row of 8 bytes is an int64 column, and a wider one a bytes column. A
// tagged table has one more column, which holds the key again and never changes. An indexed one has
// an index on that too.
class BohmTables {
 public:
  [[nodiscard]] static std::string name(std::size_t table) { return "t" + std::to_string(table); }

  static void define(const Shape& shape, TableKind kind, engine::Catalog& catalog) {
    const engine::Type type = is_narrow(shape) ? engine::Type::int64 : engine::Type::bytes;
    for (std::size_t table = 0; table < shape.tables; ++table) {
      engine::TableDefinition definition{name(table), {{"key"}, {"counters", type}}, {"key"}};
      definition.ordered = kind == TableKind::ordered;
      if (kind >= TableKind::tagged) definition.columns.push_back({"tag"});
      if (kind == TableKind::indexed) definition.indexes.push_back({"by_tag", {"tag"}});
      catalog.add(definition);
    }
  }

  BohmTables(const Shape& shape, const engine::Catalog& catalog) : narrow_(is_narrow(shape)) {
    for (std::size_t number = 0; number < shape.tables; ++number) {
      const engine::Table& table = catalog.table(name(number));
      tables_.push_back({&table, &table.column("counters")});
    }
  }

  [[nodiscard]] static bool is_narrow(const Shape& shape) {
    return shape.row_bytes == sizeof(std::int64_t);
  }
  [[nodiscard]] bool narrow() const { return narrow_; }
  [[nodiscard]] const engine::Table& operator[](std::size_t table) const {
    return *tables_[table].table;
  }
  [[nodiscard]] const engine::Column& counters(std::size_t table) const {
    return *tables_[table].counters;
  }

 private:
  struct Entry {
    const engine::Table* table;
    const engine::Column* counters;
  };

  std::vector<Entry> tables_;
  bool narrow_;
};

// load(table, key) makes a row with its initial counters.
class LoadProcedure final : public engine::Procedure {
 public:
  LoadProcedure(const Shape& shape, const engine::Catalog& catalog)
      : tables_(shape, catalog), initial_(shape.initial), row_(shape.row_bytes, '\0') {
    change_counters(row_.data(), row_.size(), [&](std::int64_t) { return initial_; });
  }

  void keys(engine::Keys& k, engine::Values args) override {
    k.overwrite(tables_[args[0].as_int64()], args[1]);
  }

  void run(engine::Transaction& tx, engine::Values args) override {
    const engine::Table& table = tables_[args[0].as_int64()];
    const std::array row{
        args[1], tables_.narrow() ? engine::Value(initial_) : engine::Value::bytes(row_), args[1]};
    tx.put(table, std::span(row).first(table.columns().size()));
  }

 private:
  BohmTables tables_;
  std::int64_t initial_;
  std::string row_;
};

template <class W>
class WorkloadProcedure final : public engine::Procedure {
 public:
  WorkloadProcedure(const W& workload, std::size_t kind, bool annotate_reads,
                    const engine::Catalog& catalog)
      : workload_(workload),
        kind_(kind),
        annotate_reads_(annotate_reads),
        tables_(workload.shape(), catalog) {}

  void keys(engine::Keys& k, engine::Values args) override {
    const Declarer declarer{k, tables_, annotate_reads_};
    workload_.keys(declarer, {kind_, args[0].as_bytes()});
  }

  void run(engine::Transaction& tx, engine::Values args) override {
    const Accessor accessor{tx, tables_};
    const std::int64_t result = workload_.run(accessor, {kind_, args[0].as_bytes()});
    tx.result().add(result);
  }

 private:
  struct Declarer {
    engine::Keys& k;
    const BohmTables& tables;
    bool annotate_reads;

    void write(std::size_t table, engine::Value key) const { k.write(tables[table], key); }
    void read(std::size_t table, engine::Value key) const {
      if (annotate_reads) k.read(tables[table], key);
    }
  };

  struct Accessor {
    engine::Transaction& tx;
    const BohmTables& tables;

    [[nodiscard]] static bool doomed() { return false; }

    [[nodiscard]] std::int64_t read(std::size_t table, engine::Value key) const {
      const engine::Value held = present(tx.get(tables[table], key))[tables.counters(table)];
      if (tables.narrow()) return held.as_int64();
      return sum_counters(held.as_bytes().data(), held.as_bytes().size());
    }

    void update(std::size_t table, engine::Value key, auto change) const {
      const engine::MutableRow row = present(tx.update(tables[table], key));
      const engine::Column& column = tables.counters(table);
      if (tables.narrow()) {
        row.set(column, change(row[column].as_int64()));
      } else {
        const std::span<char> bytes = row.bytes(column);
        change_counters(bytes.data(), bytes.size(), change);
      }
    }
  };

  W workload_;
  std::size_t kind_;
  bool annotate_reads_;
  BohmTables tables_;
};

template <class W>
[[nodiscard]] engine::Application bohm_application(const W& workload, const BohmOptions& options) {
  engine::Application application;
  BohmTables::define(workload.shape(), options.table, application.catalog);
  application.modules.emplace_back([=](const engine::Catalog& catalog) {
    std::vector<engine::ProcedureDefinition> all;
    all.push_back({{"load", {{"table", engine::Type::int64}, {"key", engine::Type::int64}}},
                   std::make_unique<LoadProcedure>(workload.shape(), catalog)});
    for (std::size_t kind = 0; kind < W::procedures.size(); ++kind) {
      all.push_back({{W::procedures[kind], {{"arguments", engine::Type::bytes}}},
                     std::make_unique<WorkloadProcedure<W>>(workload, kind, options.annotate_reads,
                                                            catalog)});
    }
    return all;
  });
  return application;
}

}  // namespace bohm::bench
