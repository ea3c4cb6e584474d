// A plugin that uses all of the header, rightly and wrongly. Its tables are in probe.yaml.
#include <bohm/plugin.h>

using namespace bohm::plugin;

namespace {

struct OnThings : Procedure {
  explicit OnThings(const Catalog& catalog)
      : things(catalog.table("things")),
        others(catalog.table("others")),
        events(catalog.table("events")) {}

  Table things;
  Table others;
  Table events;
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

struct Publish : OnThings {
  using OnThings::OnThings;

  void keys(Keys& k, Values args) override { k.write(events, {args[0], Keys::ts()}); }

  void run(Transaction& tx, Values args) override {
    tx.put(events, {{"topic", args[0]}, {"ts", tx.ts()}, {"size", args[1]}});
  }
};

// Its arguments are the options, in their order.
struct Sizes : OnThings {
  using OnThings::OnThings;

  void run(Transaction& tx, Values args) override {
    const auto bound = [&](size_t at) {
      return std::vector<Value>(args[at].as_list().begin(), args[at].as_list().end());
    };
    ScanOptions options{args[0].as_string(), bound(1), bound(2), bound(3), args[4].as_bool()};
    if (!args[5].is_null()) options.limit = args[5].as_int64();
    std::vector<Value> sizes;
    for (const Row& event : tx.scan(events, options)) sizes.push_back(event["size"]);
    tx.result(Value::list(sizes));
  }
};

// Opens scans one inside another, after it has left many others early.
struct Nest : OnThings {
  using OnThings::OnThings;

  int64_t descend(Transaction& tx, int64_t depth) {
    if (depth == 0) return 0;
    for ([[maybe_unused]] const Row& event : tx.scan(events)) return 1 + descend(tx, depth - 1);
    return 0;
  }

  void run(Transaction& tx, Values args) override {
    for (int round = 0; round < 100; ++round) descend(tx, 1);
    tx.result(descend(tx, args[0].as_int64()));
  }
};

// Writes things(1), then makes the mistake that it is asked for.
struct Misbehave : OnThings {
  using OnThings::OnThings;

  void keys(Keys& k, Values args) override {
    if (args[0].as_string() == "keys") throw std::runtime_error("no keys today");
    if (args[0].as_string() == "ts_as_topic") k.write(events, {Keys::ts(), 1});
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
    if (how == "ts_in_run") tx.put(things, {{"id", 1}, {"count", Keys::ts()}});
    if (how == "ts_as_number") tx.result(Keys::ts().as_int64());
    if (how == "unordered") static_cast<void>(tx.scan(things));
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
  plugin.procedure<Publish>({"publish", {{"topic", Type::string}, {"size", Type::int64}}});
  plugin.procedure<Sizes>({"sizes", {{"options"}}, /*variadic=*/true});
  plugin.procedure<Sizes>({"read_only_sizes", {{"options"}}, true, /*read_only=*/true});
  plugin.procedure<Nest>({"nest", {{"depth", Type::int64}}});
  plugin.procedure<Swallow>({"swallow"});
  plugin.procedure<Misbehave>({"misbehave", {{"how", Type::string}}});
}
