// Token buckets. app.yaml says how to build and call them.
#include <bohm/plugin.h>

#include <algorithm>
#include <cstdint>

using namespace bohm::plugin;

namespace {

// Tables and columns are looked up once, so a wrong name is found as the plugin loads.
struct BucketProcedure : Procedure {
  explicit BucketProcedure(const Catalog& catalog) : buckets(catalog.table("buckets")) {}

  // The time is the transaction's, never the machine's: a call may be run more than once.
  void refill(Row& bucket, const Transaction& tx) const {
    const std::int64_t then = bucket[counted_us].as_int64();
    const std::int64_t now = std::max(tx.time_us(), then);
    const double seconds = (static_cast<double>(now) - static_cast<double>(then)) / 1e6;
    bucket.set(tokens,
               std::min(bucket[tokens].as_float64() + seconds * bucket[per_second].as_float64(),
                        static_cast<double>(bucket[capacity].as_int64())));
    bucket.set(counted_us, now);
  }

  Table buckets;
  Column capacity = buckets.column("capacity");
  Column per_second = buckets.column("per_second");
  Column tokens = buckets.column("tokens");
  Column counted_us = buckets.column("counted_us");
};

// Makes a full bucket. It has no `keys`, so the server finds them by a trial run.
struct SetLimit : BucketProcedure {
  using BucketProcedure::BucketProcedure;

  void run(Transaction& tx, Values args) override {
    const std::int64_t most = args[1].as_int64();
    if (most < 1 || most > 1'000'000'000) return tx.reject("capacity is from 1 to a billion");
    if (args[2].as_float64() < 0) return tx.reject("the rate is negative");
    tx.put(buckets, {{"name", args[0]},
                     {"capacity", most},
                     {"per_second", args[2]},
                     {"tokens", most},
                     {"counted_us", tx.time_us()}});
  }
};

// Takes all the tokens asked for or none, and returns how many are left.
struct Take : BucketProcedure {
  using BucketProcedure::BucketProcedure;

  void keys(Keys& k, Values args) override { k.write(buckets, args[0]); }

  void run(Transaction& tx, Values args) override {
    if (args[1].as_int64() < 1) return tx.reject("take at least one token");
    Row bucket = tx.get(buckets, args[0]);
    if (!bucket) return tx.reject("no such bucket");
    refill(bucket, tx);
    const double left = bucket[tokens].as_float64() - static_cast<double>(args[1].as_int64());
    if (left < 0) return tx.reject("over the limit");
    bucket.set(tokens, left);
    tx.put(buckets, bucket);
    tx.result(static_cast<std::int64_t>(left));
  }
};

struct Available : BucketProcedure {
  using BucketProcedure::BucketProcedure;

  void run(Transaction& tx, Values args) override {
    Row bucket = tx.get(buckets, args[0]);
    if (!bucket) return tx.reject("no such bucket");
    refill(bucket, tx);
    tx.result(static_cast<std::int64_t>(bucket[tokens].as_float64()));
  }
};

}  // namespace

BOHM_PLUGIN(plugin) {
  const Parameter name{"name", Type::string};
  plugin.procedure<SetLimit>(
      {"set_limit", {name, {"capacity", Type::int64}, {"per_second", Type::float64}}});
  plugin.procedure<Take>({"take", {name, {"tokens", Type::int64}}});
  plugin.procedure<Available>({.name = "available", .params = {name}, .read_only = true});
}
