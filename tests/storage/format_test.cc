// Each format-N directory holds the same small database, as a release has stored it. Every later
// release must open them all, so none is ever changed. For a new format, add one with
//
//   build/tests/storage_test --no-skip --test-case='store the sample*'
#include <doctest/doctest.h>

#include <algorithm>
#include <fstream>

#include "actors/verify.h"
#include "engine/lua/module.h"
#include "tests/config/files.h"
#include "tests/storage/life.h"

namespace bohm::test {
namespace {

namespace fs = std::filesystem;
using engine::Type;
using engine::Value;

constexpr std::string_view shop_source = R"(
procedure "stock" {
  params = { "name string", "count int64", "price float64", "code bytes" },
  keys = function(k, name)
    k:write("items", "shelf", name)
    k:write("deliveries", name, k.ts)
  end,
  run = function(tx, name, count, price, code)
    tx:put("items", { place = "shelf", name = name, count = count, price = price, code = code })
    for last in tx:scan("deliveries", { prefix = { name }, reverse = true, limit = 1 }) do
      count = count + last.so_far
    end
    tx:put("deliveries", { name = name, at = tx.ts, so_far = count })
  end,
}

procedure "sell" {
  params = { "name string", "count int64" },
  run = function(tx, name, count)
    local item = tx:get("items", "shelf", name)
    if item.count < count then tx:reject("only " .. item.count .. " left") end
    item.count = item.count - count
    item.sold = true
    tx:put("items", item)
    local sale = tx:random(1, 1000000)
    tx:put("sales", { id = sale, at = tx.ts, time = tx.time_us, total = count * item.price + fee })
    return { sale, name }
  end,
}
)";

// The second edition has another column and a fee, and the third has dropped a table and added an
// index.
engine::Application shop(int edition) {
  engine::Application application;
  engine::TableDefinition items{"items",
                                {{"place", Type::string},
                                 {"name", Type::string},
                                 {"count"},
                                 {"price", Type::float64},
                                 {"code", Type::bytes},
                                 {"sold", Type::boolean, false, false},
                                 {"note", Type::string, true}},
                                {"place", "name"}};
  items.indexes.push_back({"by_code", {"code"}, true});
  if (edition >= 3) items.indexes.push_back({"by_count", {"count"}});
  if (edition >= 2) items.columns.push_back({"unit", Type::string, false, "piece"});
  if (edition >= 3) items.columns.push_back({"rank", Type::int64, false, -1});
  if (edition < 3) application.catalog.add({"drafts", {{"id"}}, {"id"}});
  application.catalog.add(items);
  application.catalog.add({"sales", {{"id"}, {"at"}, {"time"}, {"total", Type::float64}}, {"id"}});
  application.catalog.add(
      {"deliveries", {{"name", Type::string}, {"at"}, {"so_far"}}, {"name", "at"}, true});
  const std::string text = "local fee = " + std::to_string(edition - 1) + std::string(shop_source);
  application.files.push_back({"shop.lua", text});
  application.file_modules.push_back(engine::lua_module({{"shop.lua", text}}));
  return application;
}

Call put_row(const char* table, engine::Values fields) {
  return {"put", {table, Value(engine::Kind::map, pack(fields))}};
}
Call sell(const char* name, int count) { return {"sell", {name, count}}; }
Call stock_cream() { return {"stock", {"cream", 1, 3.0, Value::bytes("w")}}; }  // The wine's code.

constexpr std::string_view odd_bytes{"\0\xff\n", 3};
constexpr std::int64_t shop_opens_us = 1700000000000000;

TEST_CASE("store the sample database in the present format" * doctest::skip()) {
  const Disk disk = SimulatedDisk::holding();
  std::atomic<std::int64_t> clock_us = shop_opens_us;
  Database database(stored_topology(), shop(1),
                    {.time_us = [&] { return clock_us.load(); },
                     .seed = 2024,
                     .directory = disk,
                     .segment_bytes = 2048});
  const auto run = [&](const Call& call) {
    clock_us += 1000;
    database.call(call);
  };
  run({"stock", {"tea", 10, 2.5, Value::bytes(odd_bytes)}});
  run({"stock", {"café", 3, 4.25, Value::bytes("")}});
  run(put_row("drafts", {"id", 1}));
  run(sell("tea", 2).with_id("order-1"));
  database.change(shop(2));
  run(sell("café", 4).with_id("order-2"));
  run(put_row("items", {"place", "cellar", "name", "wine", "count", INT64_MIN, "price", -0.125,
                        "code", Value::bytes("w"), "note", "dry", "unit", "bottle"}));
  run({"stock", {"gone", 1, 1.0, Value::bytes("g")}});
  REQUIRE(!database.checkpoint().problem);

  run(sell("tea", 3).with_id("order-3"));
  run(sell("tea", 2).with_id("order-1"));
  run({"delete", {"items", "shelf", "gone"}});
  database.change(shop(3));
  run(sell("gone", 1).with_id("order-4"));
  clock_us += 1000;
  database.submit(std::vector{sell("tea", 1), sell("tea", 9)}, true);
  std::ignore = database.results();
  run(stock_cream().with_id("delivery-1"));
  run({"stock", {"milk", 2, 1.5, Value::bytes("m")}});
  Contents contents = once_idle(*disk, database, [&] {
    run({"stock", {"milk", 7, 1.5, Value::bytes("m")}});
  });

  // So that the checkpoint has to be read.
  const std::string checkpoint = names_in(contents, "checkpoint-").back();
  contents.erase(contents.find("log-0000000001"),
                 contents.find("log" + checkpoint.substr(checkpoint.find('-'))));
  const auto format = engine::load<std::uint32_t>(contents.begin()->second.data() + 8);
  const fs::path folder = BOHM_SOURCE_DIR "/tests/storage/format-" + std::to_string(format);
  fs::remove_all(folder);
  fs::create_directory(folder);
  for (const auto& [name, bytes] : contents) {
    REQUIRE(std::ofstream(folder / name, std::ios::binary).write(bytes.data(), bytes.size()));
  }
}

Rows in_order(Rows rows) {
  std::ranges::sort(rows);
  return rows;
}

// Of the rows that the built-in scan gives.
std::string names_by(Database& database, const char* table, engine::Values options) {
  const Result scanned = database.call("scan", {table, Value(engine::Kind::map, pack(options))});
  std::string names;
  for (const Value row : scanned.value().as_list()) {
    const engine::PackedValues fields = row.as_map();
    names += (*++std::find(fields.begin(), fields.end(), Value("name"))).as_string();
    names += ' ';
  }
  return names;
}

void check_orders(Database& database) {
  CHECK(database.rows("deliveries") ==
        in_order({pack({"tea", 1, 10}), pack({"café", 2, 3}), pack({"gone", 10, 1}),
                  pack({"milk", 21, 2}), pack({"milk", 22, 9})}));
  CHECK(names_by(database, "deliveries", {}) == "café gone milk milk tea ");
  CHECK(names_by(database, "items", {"index", "by_code"}) == "café tea milk wine ");
  CHECK(names_by(database, "items", {"index", "by_count"}) == "wine café tea milk ");

  const Result recalled = database.call(stock_cream().with_id("delivery-1"));
  CHECK(recalled.code == engine::Code::unique_violation);
  CHECK(recalled.ts == 20);
  CHECK(database.call(stock_cream()).code == engine::Code::unique_violation);
}

// A sale takes its key from a random number, so its trial runs miss and use up timestamps.
void check_shop(Database& database) {
  const Value none;
  const auto bytes = Value::bytes;
  CHECK(database.rows("items") ==
        in_order(
            {pack({"shelf", "tea", 4, 2.5, bytes(odd_bytes), true, none, "piece", -1}),
             pack({"shelf", "café", 3, 4.25, bytes(""), false, none, "piece", -1}),
             pack({"shelf", "milk", 7, 1.5, bytes("m"), false, none, "piece", -1}),
             pack({"cellar", "wine", INT64_MIN, -0.125, bytes("w"), false, "dry", "bottle", -1})}));
  CHECK(database.rows("sales") == in_order({pack({720902, 7, shop_opens_us + 4000, 5.0}),
                                            pack({625355, 14, shop_opens_us + 8000, 8.5}),
                                            pack({747860, 18, shop_opens_us + 12000, 4.5})}));
  CHECK_THROWS_AS(std::ignore = database.rows("drafts"), engine::CallError);

  using engine::Code;
  using engine::Status;
  const auto sold = [](std::uint64_t ts, std::int64_t sale) {
    return Result{Status::committed, Code::none, ts,
                  pack(Value(engine::Kind::list, pack({sale, "tea"})))};
  };
  CHECK(database.call(sell("tea", 2).with_id("order-1")) == sold(7, 720902));
  CHECK(database.call(sell("café", 4).with_id("order-2")) ==
        Result{Status::rejected, Code::rejected, 8, pack({"only 3 left"})});
  CHECK(database.call(sell("tea", 3).with_id("order-3")) == sold(14, 625355));
  const Result failed = database.call(sell("gone", 1).with_id("order-4"));
  CHECK(failed.code == Code::procedure_error);
  CHECK(failed.ts == 17);
  CHECK(database.call(sell("tea", 1).with_id("order-1")).code == Code::id_reused);
  check_orders(database);
}

TEST_CASE("the database that each format has stored opens with all its rows, code and ids") {
  std::size_t formats = 0;
  for (const auto& stored : fs::directory_iterator(BOHM_SOURCE_DIR "/tests/storage")) {
    const std::string name = stored.path().filename();
    if (!name.starts_with("format-")) continue;
    CAPTURE(name);
    ++formats;
    const config::Files scratch;
    fs::copy(stored.path(), scratch.path("data"));
    const actors::Verdict verdict = actors::verify(
        engine::open_directory(scratch.path("data"), engine::Directory::Access::read));
    CHECK(verdict.faults.empty());
    CHECK(number(verdict.oldest) == 10);
    CHECK(number(verdict.newest) == 22);

    config::Topology layout = topology(2, 2);
    layout.storage = {scratch.path("data")};
    const engine::Environment next_hour{.time_us = [] { return shop_opens_us + 3600000000; }};
    {
      Database database(layout, {}, next_hour);
      check_shop(database);
      CHECK_THROWS_AS(Database(layout, {}), engine::StorageError);  // The directory is taken.
    }
    Database database(layout, {}, next_hour);  // From a checkpoint of this release.
    check_shop(database);
    CHECK(database.call(sell("milk", 7)).committed());
  }
  CHECK(formats != 0);
}

}  // namespace
}  // namespace bohm::test
