#include "tests/support/scripts.h"

#include <algorithm>
#include <array>
#include <stdexcept>

#include "engine/base/random.h"

namespace bohm::test {
namespace {

using engine::Table;
using engine::Transaction;
using engine::Type;
using engine::Value;
using engine::Values;

enum class Action : std::uint8_t {
  read,
  read_undeclared,
  read_by_value,  // Of a key that follows from what was read before.
  scan,           // So do its order and its bounds.
  begin_scan,     // It goes on by a row after each later step, and to its end after the last.
  survey,         // The last that a read-only script may take.
  pop,            // Deletes the first row of a scan, which is declared only by chance.
  move_scanned,   // Moves rows within the order that it scans, likewise.
  put_at_ts,
  update,
  read_and_put,
  put_blindly,
  erase,
  declare_only,
  put_by_value,        // Which is declared only by chance.
  overwrite_by_value,  // Which is declared, but not always made.
  draw,
  reject_by_value,
  throw_by_value,
  write_undeclared,
  fail_in_keys,
};

constexpr std::array<double, 21> action_weights{6,  6, 4, 6, 5, 0.1, 1, 0.5, 2,   12, 8,
                                                10, 6, 3, 1, 4, 1,   3, 1,   0.5, 0.1};

struct Step {
  Action action;
  const Table& table;
  std::int64_t number;
  std::string name = std::string(number % 3 * 20, 'k');

  [[nodiscard]] bool is_wide() const { return !table.narrow_key(); }
  [[nodiscard]] std::vector<Value> key() const { return key(number); }
  [[nodiscard]] std::vector<Value> key(const Value& id) const {
    return is_wide() ? std::vector<Value>{name, id} : std::vector<Value>{id};
  }
};

// Few rows differ in their kinds, and now and then two want the same tag.
std::int64_t kind_from(std::uint64_t dice) { return static_cast<std::int64_t>(dice / 7 % 4) - 1; }
Value tag_from(std::uint64_t dice, std::int64_t keys) {
  if (dice / 11 % 4 == 0) return {};
  return static_cast<double>(static_cast<std::int64_t>(dice / 47 % (4 * keys)) - keys) / 2;
}

// A row as a step puts it.
struct DrawnRow {
  DrawnRow(const Step& step, const Value& id, std::uint64_t dice, std::int64_t keys)
      : values(step.key(id)) {
    constexpr std::array<std::size_t, 6> sizes{0, 3, 9, 40, 300, 2000};
    text.assign(sizes.at(dice % sizes.size()), static_cast<char>('a' + dice % 26));
    values.emplace_back(dice);
    if (step.is_wide()) values.push_back(text.empty() ? Value() : Value(text));
    if (!step.table.indexes().empty()) {
      values.insert(values.end(), {kind_from(dice), tag_from(dice, keys)});
    }
    values.resize(step.table.columns().size());
  }

  std::string text;
  std::vector<Value> values;
};

struct OpenScan {
  const Table& table;
  std::unique_ptr<engine::Scan> rows;
};

// Its arguments are the number of keys, then an action, a table and a key for each step.
class Script final : public engine::Procedure {
 public:
  Script(const engine::Catalog& catalog, bool declares) : catalog_(catalog), declares_(declares) {}

  void keys(engine::Keys& k, Values args) override {
    for (std::size_t at = 1; declares_ && at < args.size(); at += 3) declare(k, step_at(args, at));
  }

  void run(Transaction& tx, Values args) override {
    digest_ = static_cast<std::uint64_t>(tx.ts());
    keys_ = args[0].as_int64();
    std::vector<OpenScan> scans;
    for (std::size_t at = 1; at < args.size(); at += 3) {
      take(tx, step_at(args, at), scans);
      for (const OpenScan& scan : scans) advance(scan);
    }
    for (const OpenScan& scan : scans) finish(scan);
    tx.result().add(digest_);
  }

 private:
  [[nodiscard]] Step step_at(Values args, std::size_t at) const {
    return {static_cast<Action>(args[at].as_int64()),
            catalog_.table(script_tables.at(args[at + 1].as_int64())), args[at + 2].as_int64()};
  }

  static void declare(engine::Keys& k, const Step& step) {
    switch (step.action) {
      case Action::read:
        return k.read(step.table, step.key());
      case Action::update:
      case Action::read_and_put:
      case Action::declare_only:
        return k.write(step.table, step.key());
      case Action::put_blindly:
      case Action::erase:
      case Action::overwrite_by_value:
        return k.overwrite(step.table, step.key());
      case Action::put_at_ts:
        return k.write(step.table, step.key(Value::ts_to_come()));
      case Action::fail_in_keys:
        throw std::runtime_error("no keys");
      default:
        return;
    }
  }

  void take(Transaction& tx, const Step& step, std::vector<OpenScan>& scans) {
    const bool by_chance = digest_ % 3 == 0;
    switch (step.action) {
      case Action::scan:
        return finish(open(tx, step));
      case Action::begin_scan:
        return scans.push_back(open(tx, step));
      case Action::survey:
        for (const engine::Index& index : step.table.indexes()) {
          finish({step.table, tx.scan(step.table, {.index = index.definition().name})});
        }
        return;
      case Action::pop:
        if (const engine::Row row = advance(open(tx, step))) {
          tx.erase(step.table, key_of(step.table, row).args());
        }
        return;
      case Action::move_scanned:
        return move_rows(tx, open(tx, step));
      case Action::put_at_ts:
        return tx.put(step.table, DrawnRow(step, tx.ts(), digest_, keys_).values);
      case Action::read:
      case Action::read_undeclared:
        return read(tx, step);
      case Action::read_by_value:
        return read(tx, {step.action, step.table, static_cast<std::int64_t>(digest_ % keys_)});
      case Action::update:
        if (const engine::MutableRow row = tx.update(step.table, step.key())) {
          absorb(pack(step.table, row));
          row.set(step.table.column("value"), digest_);
        }
        return;
      case Action::read_and_put:
        read(tx, step);
        return put(tx, step);
      case Action::put_blindly:
      case Action::write_undeclared:
        return put(tx, step);
      case Action::erase:
        return tx.erase(step.table, step.key());
      case Action::overwrite_by_value:
        return by_chance ? put(tx, step) : void();
      case Action::put_by_value:
        return put(tx, {step.action, step.table, static_cast<std::int64_t>(digest_ % keys_)});
      case Action::draw:
        return absorb(std::to_string(tx.random(0, 1000)));
      case Action::reject_by_value:
        return by_chance ? tx.reject(std::to_string(digest_)) : void();
      case Action::throw_by_value:
        if (by_chance) throw std::runtime_error(std::to_string(digest_));
        return;
      default:
        return;
    }
  }

  void read(Transaction& tx, const Step& step) {
    const engine::Row row = tx.get(step.table, step.key());
    absorb(row ? pack(step.table, row) : "none");
  }

  void put(Transaction& tx, const Step& step) const {
    tx.put(step.table, DrawnRow(step, step.number, digest_, keys_).values);
  }

  // Each bound is left out, or is the beginning of the entry of a row that might be there.
  [[nodiscard]] OpenScan open(Transaction& tx, const Step& step) const {
    const std::span<const engine::Index> indexes = step.table.indexes();
    if (indexes.empty()) return {step.table, nullptr};
    std::uint64_t dice = digest_;
    const auto draw = [&](std::uint64_t count) { return (dice = engine::mix(dice + 1)) % count; };
    const engine::Index& index = indexes[draw(indexes.size())];
    const auto draw_bound = [&] {
      const Step other{step.action, step.table, static_cast<std::int64_t>(draw(keys_))};
      const DrawnRow row(other, other.number, dice, keys_);
      std::vector<Value> parts(draw(4) != 0 ? 0 : 1 + draw(2) * draw(index.parts().size()));
      for (std::size_t at = 0; at < parts.size(); ++at) {
        const engine::Column& column = *index.parts()[at];
        parts[at] = step.table.admit(column, row.values[column.position()]);
      }
      return Call("", parts);
    };
    const std::array bounds{draw_bound(), draw_bound(), draw_bound()};
    constexpr std::array<std::size_t, 6> limits{0, 1, 2, 5, 40, engine::ScanOptions::no_limit};
    return {step.table,
            tx.scan(step.table, {index.definition().name, bounds[0].args(), bounds[1].args(),
                                 bounds[2].args(), draw(2) == 0, limits.at(draw(limits.size()))})};
  }

  engine::Row advance(const OpenScan& scan) {
    const engine::Row row = scan.rows ? scan.rows->next() : engine::Row();
    if (row) absorb(pack(scan.table, row));
    return row;
  }

  void finish(const OpenScan& scan) {
    while (advance(scan)) {
    }
  }

  void move_rows(Transaction& tx, const OpenScan& scan) {
    while (const engine::Row row = advance(scan)) {
      const engine::MutableRow own = tx.update(scan.table, key_of(scan.table, row).args());
      own.set(scan.table.column("kind"), kind_from(digest_));
    }
  }

  // A copy, which outlasts the row.
  [[nodiscard]] static Call key_of(const Table& table, engine::Row row) {
    Call key("", {});
    for (const engine::Column* part : table.key()) key.packed_args += pack(row[*part]);
    return key;
  }

  void absorb(std::string_view bytes) {
    digest_ = engine::mix(digest_ ^ std::hash<std::string_view>{}(bytes));
  }

  const engine::Catalog& catalog_;
  bool declares_;
  std::int64_t keys_ = 0;
  std::uint64_t digest_ = 0;
};

Call draw_steps(std::string procedure, std::span<const double> weights, std::mt19937_64& random,
                std::int64_t keys) {
  std::discrete_distribution<int> action(weights.begin(), weights.end());
  std::vector<Value> args{keys};
  const std::size_t steps = random() % 50 == 0 ? 60 : random() % 6;
  for (std::size_t step = 0; step < steps; ++step) {
    args.insert(args.end(), {action(random), random() % script_tables.size(), random() % keys});
  }
  return {std::move(procedure), args};
}

}  // namespace

engine::Application script_application(std::uint64_t variant, bool indexed) {
  engine::Application application;
  std::array<engine::TableDefinition, 2> tables{
      {{"narrow", {{"id"}, {"value"}}, {"id"}},
       {"wide",
        {{"name", Type::string}, {"id"}, {"value"}, {"text", Type::string, true}},
        {"name", "id"}}}};
  const auto draw = [&](std::uint64_t count) {
    return std::exchange(variant, variant / count) % count;
  };
  for (engine::TableDefinition& table : tables) {
    if (indexed)
      table.columns.insert(table.columns.end(),
                           {{"kind", Type::int64, false, 0}, {"tag", Type::float64, true}});
    if (draw(2) == 1) table.columns.push_back({"number", Type::int64, false, draw(3)});
    if (draw(2) == 1)
      table.columns.push_back({"label", Type::string, false, "a rather long default"});
    if (draw(2) == 1)
      table.columns.push_back({"any", draw(2) == 1 ? Type::bytes : Type::boolean, true});
    if (indexed) {
      table.ordered = draw(4) != 3;
      if (draw(3) != 2) table.indexes.push_back({"by_kind", {"kind"}});
      table.indexes.push_back({"by_tag", {"tag"}, true});
      if (table.name == "wide") table.indexes.back().columns.emplace_back("name");
      if (draw(3) != 2) table.indexes.push_back({"by_last", {table.columns.back().name, "id"}});
      if (table.name == "wide" && draw(3) != 2) {
        table.indexes.push_back({"by_text", {"text", "id", "name"}, true});
      }
    }
    if (draw(8) != 7) application.catalog.add(table);
  }
  application.modules.emplace_back([](const engine::Catalog& catalog) {
    std::vector<engine::ProcedureDefinition> all;
    const auto add = [&](const char* name, bool declares, bool read_only) {
      all.push_back({{name, {{"steps", Type::int64}}, true, read_only},
                     std::make_unique<Script>(catalog, declares),
                     declares});
    };
    add("script", true, false);
    add("script_by_trial", false, false);
    add("script_read_only", false, true);
    return all;
  });
  return application;
}

Call draw_script(std::mt19937_64& random, std::int64_t keys) {
  return draw_steps("script", action_weights, random, keys);
}

Call draw_read_only_script(std::mt19937_64& random, std::int64_t keys) {
  const std::size_t actions = static_cast<std::size_t>(Action::survey) + 1;
  return draw_steps("script_read_only", std::span(action_weights).first(actions), random, keys);
}

Call survey_script(std::string_view table) {
  const auto position = std::ranges::find(script_tables, table) - script_tables.begin();
  return {"script_read_only", {1, static_cast<int>(Action::survey), position, 0}};
}

}  // namespace bohm::test
