// The statements of bench/workloads/statements.h, as a native procedure on the pipeline.
#include "bench/engines/database.h"
#include "bench/workloads/statements.h"
#include "bench/workloads/zipf.h"

namespace bohm::bench {
namespace {

class StatementProcedure final : public engine::Procedure {
 public:
  explicit StatementProcedure(const engine::Catalog& catalog)
      : entries_(catalog.table("entries")), amount_(entries_.column("amount")) {}

  void keys(engine::Keys&, engine::Values) override {}

  void run(engine::Transaction& tx, engine::Values args) override {
    const engine::Value account = Call{0, args[0].as_bytes()}[0];
    const auto scan = tx.scan(entries_, {.prefix = account});
    std::int64_t balance = 0;
    std::int64_t balances = 0;
    while (const engine::Row entry = scan->next()) balances += balance += entry[amount_].as_int64();
    tx.result().add(balances);
  }

 private:
  const engine::Table& entries_;
  const engine::Column& amount_;
};

}  // namespace

Report run_scans(std::size_t rows, const Budget& budget, const BohmOptions& options) {
  engine::Application application;
  application.catalog.add(
      {"entries", {{"account"}, {"number"}, {"amount"}}, {"account", "number"}, /*ordered=*/true});
  application.modules.push_back(
      engine::native<StatementProcedure>({"statement", {{"arguments", engine::Type::bytes}}}));
  Database database(application, std::array{"statement"}, budget, options);

  const auto accounts = static_cast<std::int64_t>(rows) / entries_of_account;
  for (std::int64_t account = 0; account < accounts; ++account) {
    for (std::int64_t number = 1; number <= entries_of_account; ++number) {
      database.put("entries", {account, number, entry_amount(account, number)});
    }
  }
  database.drain();

  Script script;
  Zipf uniform(accounts, 0);
  while (script.size() < rows) script.add(0, std::array{uniform.draw()});
  return database.measure(script, budget.duration, [&](const Tally& tally) {
    std::uint64_t expected = 0;
    tally.cycles[0].for_each_taken(
        [&](std::size_t at, std::int64_t times) { expected += times * statement(script[at][0]); });
    return tally.all_committed() && tally.results == expected;
  });
}

}  // namespace bohm::bench
