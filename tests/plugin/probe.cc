// A plugin that uses all of the header, rightly and wrongly. Its tables are in probe.yaml.
#include <bohm/plugin.h>

using namespace bohm::plugin;

namespace {

struct OnThings : Procedure {
  explicit OnThings(const Catalog& catalog)
      : things(catalog.table("things")), others(catalog.table("others")) {}

  Table things;
  Table others;
  Column count = things.column("count");
};

struct Echo : Procedure {
  void run(Transaction& tx, Values args) override { tx.result(Value::list(args)); }
};

struct Stamp : Procedure {
  void run(Transaction& tx, Values /*args*/) override {
    tx.result(Value::map({"ts", tx.ts(), "us", tx.time_us(), "die", tx.random(1, 6)}));
  }
};

struct Increment : OnThings {
  using OnThings::OnThings;

  void run(Transaction& tx, Values args) override {
    Row row = tx.get(things, args[0]);
    if (!row) row = Row(things, {{"id", args[0]}, {"count", 0}});
    row.set(count, row[count].as_int64() + 1);
    tx.put(things, row);
  }
};

struct DeclaredIncrement : Increment {
  using Increment::Increment;

  void keys(Keys& k, Values args) override { k.write(things, args[0]); }
};

// Returns the row as it was between two writes.
struct Relabel : DeclaredIncrement {
  using DeclaredIncrement::DeclaredIncrement;

  void run(Transaction& tx, Values args) override {
    tx.put(things, {{"id", args[0]}, {"label", "first"}});
    const Row first = tx.get(things, args[0]);
    tx.put(things, {{"id", args[0]}, {"label", "other"}});
    tx.erase(things, args[0]);
    tx.result(first);
  }
};

struct Swallow : OnThings {
  using OnThings::OnThings;

  void run(Transaction& tx, Values /*args*/) override {
    try {
      tx.result(tx.get(things, {1}));
    } catch (...) {
      try {
        tx.reject("swallowed");
      } catch (...) {
        throw std::runtime_error("replaced");
      }
    }
  }
};

// Writes things(1), then makes the mistake that it is asked for.
struct Misbehave : OnThings {
  using OnThings::OnThings;

  void keys(Keys& k, Values args) override {
    if (args[0].as_string() == "keys") throw std::runtime_error("no keys today");
    k.write(things, {1});
    k.read(things, {2});
  }

  void run(Transaction& tx, Values args) override {
    tx.put(things, {{"id", 1}});
    const std::string_view how = args[0].as_string();
    if (how == "throw") throw std::runtime_error("out of luck");
    if (how == "throw_int") throw 1;
    if (how == "reject") tx.reject("no");
    if (how == "undeclared") tx.put(things, {{"id", 2}});
    if (how == "column") tx.put(things, {{"id", 1}, {"cuont", 1}});
    if (how == "fraction") tx.put(things, {{"id", 1}, {"count", 1.5}});
    if (how == "list_key") tx.erase(things, Value::list({1}));
    if (how == "kind") tx.result(args[0].as_int64());
    if (how == "argument") tx.result(args[1]);
    if (how == "unsigned") tx.result(~uint64_t{0});
    if (how == "absent") tx.result(tx.get(things, {2})[count]);
    if (how == "table") tx.put(others, Row(things));
    if (how == "utf8") tx.result("\xFF");
    if (how == "huge") tx.result(std::string(3U << 20U, 'x'));
    if (how == "cycle") {
      Value self;
      self = Value::list(self);
      tx.result(self);
    }
  }
};

}  // namespace

BOHM_PLUGIN(plugin) {
  const Parameter id{"id", Type::int64};
  plugin.procedure<Echo>({"echo", {{"values"}}, /*variadic=*/true});
  plugin.procedure<Stamp>({"stamp"});
  plugin.procedure<Increment>({"increment", {id}});
  plugin.procedure<DeclaredIncrement>({"declared_increment", {id}});
  plugin.procedure<Increment>({"read_only_increment", {id}, false, /*read_only=*/true});
  plugin.procedure<Relabel>({"relabel", {id}});
  plugin.procedure<Swallow>({"swallow"});
  plugin.procedure<Misbehave>({"misbehave", {{"how", Type::string}}});
}
