#include "tests/support/scripts.h"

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

constexpr std::array<double, 15> action_weights{6, 6, 4, 12, 8, 6, 6, 3, 1, 4, 1, 3, 1, 0.5, 0.1};

struct Step {
  Action action;
  const Table& table;
  std::int64_t number;
  std::string name = std::string(number % 3 * 20, 'k');

  [[nodiscard]] bool is_wide() const { return !table.narrow_key(); }
  [[nodiscard]] std::vector<Value> key() const {
    return is_wide() ? std::vector<Value>{name, number} : std::vector<Value>{number};
  }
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
    for (std::size_t at = 1; at < args.size(); at += 3) {
      take(tx, step_at(args, at), args[0].as_int64());
    }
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
      case Action::fail_in_keys:
        throw std::runtime_error("no keys");
      default:
        return;
    }
  }

  void take(Transaction& tx, const Step& step, std::int64_t keys) {
    const bool by_chance = digest_ % 3 == 0;
    switch (step.action) {
      case Action::read:
      case Action::read_undeclared:
        return read(tx, step);
      case Action::read_by_value:
        return read(tx, {step.action, step.table, static_cast<std::int64_t>(digest_ % keys)});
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
        return put(tx, {step.action, step.table, static_cast<std::int64_t>(digest_ % keys)});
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
    constexpr std::array<std::size_t, 6> sizes{0, 3, 9, 40, 300, 2000};
    const std::string text(sizes.at(digest_ % sizes.size()), static_cast<char>('a' + digest_ % 26));
    std::vector<Value> row = step.key();
    row.emplace_back(digest_);
    if (step.is_wide()) row.push_back(text.empty() ? Value() : Value(text));
    row.resize(step.table.columns().size());
    tx.put(step.table, row);
  }

  void absorb(std::string_view bytes) {
    digest_ = engine::mix(digest_ ^ std::hash<std::string_view>{}(bytes));
  }

  const engine::Catalog& catalog_;
  bool declares_;
  std::uint64_t digest_ = 0;
};

}  // namespace

engine::Application script_application(std::uint64_t variant) {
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
    if (draw(2) == 1) table.columns.push_back({"number", Type::int64, false, draw(3)});
    if (draw(2) == 1)
      table.columns.push_back({"label", Type::string, false, "a rather long default"});
    if (draw(2) == 1)
      table.columns.push_back({"any", draw(2) == 1 ? Type::bytes : Type::boolean, true});
    if (draw(8) != 7) application.catalog.add(table);
  }
  application.modules.emplace_back([](const engine::Catalog& catalog) {
    std::vector<engine::ProcedureDefinition> both;
    for (const bool declares : {true, false}) {
      both.push_back({{declares ? "script" : "script_by_trial", {{"steps", Type::int64}}, true},
                      std::make_unique<Script>(catalog, declares),
                      declares});
    }
    return both;
  });
  return application;
}

Call draw_script(std::mt19937_64& random, std::int64_t keys) {
  std::discrete_distribution<int> action(action_weights.begin(), action_weights.end());
  std::vector<Value> args{keys};
  const std::size_t steps = random() % 50 == 0 ? 60 : random() % 6;
  for (std::size_t step = 0; step < steps; ++step) {
    args.insert(args.end(), {action(random), random() % script_tables.size(), random() % keys});
  }
  return {"script", args};
}

}  // namespace bohm::test
