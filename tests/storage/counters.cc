#include "tests/storage/counters.h"

namespace bohm::test {

using engine::Transaction;
using engine::Values;

Counters::Counters() {
  const engine::Table& table = application.catalog.add({"counters", {{"id"}, {"count"}}, {"id"}});
  const auto count_of = [&table](Transaction& tx, std::int64_t id) {
    const engine::Row row = tx.get(table, {id});
    return row ? row[table.column("count")].as_int64() : 0;
  };
  define(
      application, "add", 2, [&table](engine::Keys& k, Values args) { k.write(table, args[0]); },
      [this, &table, count_of](Transaction& tx, Values args) {
        const std::int64_t id = args[0].as_int64();
        const std::int64_t count = count_of(tx, id) + args[1].as_int64();
        if (args[1].as_int64() == 0) throw std::runtime_error("stays " + std::to_string(count));
        if (count < 0) return tx.reject("would be " + std::to_string(count));
        tx.put(table, {id, count + (id == 3 ? error_in_row.load() : 0)});
        tx.result().add(count + (id == 3 ? error_in_result.load() : 0));
      });
  define(application, "append", 0, nullptr, [&table, count_of](Transaction& tx, Values) {
    const std::int64_t next = count_of(tx, 0) + 1;
    tx.put(table, {0, next});
    tx.put(table, {next, 1});
    tx.result().add(next);
  });
}

Database Counters::start() {
  if (!disk) layout.storage.reset();
  return {layout, application, {.time_us = [this] { return clock_us.load(); }, .directory = disk}};
}

bool mentions(std::string_view message, std::string_view part) {
  return message.find(part) != std::string_view::npos;
}

}  // namespace bohm::test
