// The five transactions: clauses 2.4 to 2.8. Each returns one number in place of a screen.
#include <fmt/core.h>

#include <algorithm>

#include "bench/tpcc/dice.h"
#include "bench/tpcc/tables.h"
#include "bench/tpcc/tpcc.h"

namespace bohm::bench::tpcc {
namespace {

using engine::Keys;
using engine::MutableRow;
using engine::Row;
using engine::Transaction;
using engine::Value;

constexpr std::int64_t whole_rate = 10'000;
constexpr std::size_t max_customer_data_bytes = 500;
constexpr std::int64_t recent_orders = 20;

// Returns what the column then holds.
std::int64_t add_to(MutableRow row, const engine::Column& column, std::int64_t amount) {
  const std::int64_t sum = row[column].as_int64() + amount;
  row.set(column, sum);
  return sum;
}

// Of those with this last name, the middle one by first name.
std::int64_t customer_named(const Tables& t, Transaction& tx, std::int64_t w, std::int64_t d,
                            std::int64_t name) {
  const auto scan = tx.scan(t.customer, {.index = "by_name", .prefix = {w, d, last_name(name)}});
  std::vector<std::int64_t> ids;
  while (const Row customer = scan->next()) ids.push_back(customer[t.customer.id].as_int64());
  return ids.at((ids.size() - 1) / 2);
}

void declare_new_order(const Tables& t, Keys& k, Call call) {
  const std::int64_t w = call[0];
  const std::int64_t d = call[1];
  const Value ts = Value::ts_to_come();
  k.read(t.warehouse, {w});
  k.write(t.district, {w, d});
  k.read(t.customer, {w, d, call[2]});
  for (std::int64_t number = 1; number <= OrderLine::count(call); ++number) {
    const OrderLine line = OrderLine::of(call, number);
    k.read(t.item, {line.item});
    k.write(t.stock, {line.supplier, line.item});
    k.overwrite(t.order_line, {w, d, ts, number});
  }
  k.overwrite(t.order, {w, d, ts});
  k.overwrite(t.new_order, {w, d, ts});
}

// Returns the total, with discount and taxes.
std::int64_t run_new_order(const Tables& t, Transaction& tx, Call call) {
  const std::int64_t w = call[0];
  const std::int64_t d = call[1];
  const Row warehouse = present(tx.get(t.warehouse, {w}));
  const MutableRow district = present(tx.update(t.district, {w, d}));
  const Row customer = present(tx.get(t.customer, {w, d, call[2]}));
  const engine::Column& info = t.stock.table.columns()[t.stock.first_info.position() + d - 1];

  std::int64_t total = 0;
  bool all_local = true;
  for (std::int64_t number = 1; number <= OrderLine::count(call); ++number) {
    const OrderLine line = OrderLine::of(call, number);
    const Row item = tx.get(t.item, {line.item});
    if (!item) {
      tx.reject("Item number is not valid");
      return 0;
    }
    const MutableRow stock = present(tx.update(t.stock, {line.supplier, line.item}));
    if (add_to(stock, t.stock.quantity, -line.quantity) < 10) add_to(stock, t.stock.quantity, 91);
    add_to(stock, t.stock.ytd, line.quantity);
    add_to(stock, t.stock.orders, 1);
    if (line.supplier != w) {
      add_to(stock, t.stock.remote_orders, 1);
      all_local = false;
    }
    const std::int64_t amount = line.quantity * item[t.item.price].as_int64();
    total += amount;
    tx.put(t.order_line, {w, d, tx.ts(), number, line.item, line.supplier, Value(), line.quantity,
                          amount, stock[info]});
  }

  const std::int64_t number = add_to(district, t.district.next_order, 1) - 1;
  tx.put(t.order, {w, d, tx.ts(), number, call[2], tx.time_us(), Value(), OrderLine::count(call),
                   all_local});
  tx.put(t.new_order, {w, d, tx.ts(), number});
  const std::int64_t tax =
      warehouse[t.warehouse.tax].as_int64() + district[t.district.tax].as_int64();
  return total * (whole_rate - customer[t.customer.discount].as_int64()) * (whole_rate + tax) /
         (whole_rate * whole_rate);
}

void declare_payment(const Tables& t, Keys& k, Call call) {
  k.write(t.warehouse, {call[0]});
  k.write(t.district, {call[0], call[1]});
  k.write(t.customer, {call[3], call[4], call[5]});
  k.overwrite(t.history, {call[0], call[1], Value::ts_to_come()});
}

// The row changes its size, so it is put anew.
void prepend_data(const Tables& t, Transaction& tx, Row customer, std::string data) {
  data += customer[t.customer.data].as_string();
  std::vector<Value> row;
  row.reserve(t.customer.table.columns().size());
  for (const engine::Column& column : t.customer.table.columns()) row.push_back(customer[column]);
  row[t.customer.data.position()] = std::string_view(data).substr(0, max_customer_data_bytes);
  tx.put(t.customer, row);
}

// Returns the customer's balance.
std::int64_t run_payment(const Tables& t, Transaction& tx, Call call) {
  const std::int64_t w = call[0];
  const std::int64_t d = call[1];
  const std::int64_t amount = call[2];
  const std::int64_t home_w = call[3];
  const std::int64_t home_d = call[4];
  const std::int64_t id =
      call.kind == payment ? call[5] : customer_named(t, tx, home_w, home_d, call[5]);
  const MutableRow warehouse = present(tx.update(t.warehouse, {w}));
  const MutableRow district = present(tx.update(t.district, {w, d}));
  const MutableRow customer = present(tx.update(t.customer, {home_w, home_d, id}));

  add_to(warehouse, t.warehouse.ytd, amount);
  add_to(district, t.district.ytd, amount);
  add_to(customer, t.customer.ytd_payment, amount);
  add_to(customer, t.customer.payments, 1);
  const std::int64_t balance = add_to(customer, t.customer.balance, -amount);
  if (customer[t.customer.credit].as_string() == "BC") {
    prepend_data(t, tx, customer,
                 fmt::format("{} {} {} {} {} {} ", id, home_d, home_w, d, w, amount));
  }
  tx.put(t.history, {w, d, tx.ts(), home_w, home_d, id, tx.time_us(), amount,
                     fmt::format("{}    {}", warehouse[t.warehouse.name].as_string(),
                                 district[t.district.name].as_string())});
  return balance;
}

void declare_order_status(const Tables& t, Keys& k, Call call) {
  if (call.kind == order_status) k.read(t.customer, {call[0], call[1], call[2]});
}

// Returns the customer's balance, plus the amount of their latest order.
std::int64_t run_order_status(const Tables& t, Transaction& tx, Call call) {
  const std::int64_t w = call[0];
  const std::int64_t d = call[1];
  const std::int64_t id =
      call.kind == order_status ? call[2] : customer_named(t, tx, w, d, call[2]);
  std::int64_t sum = present(tx.get(t.customer, {w, d, id}))[t.customer.balance].as_int64();
  const auto latest =
      tx.scan(t.order, {.index = "by_customer", .prefix = {w, d, id}, .reverse = true, .limit = 1});
  const auto lines = tx.scan(t.order_line, {.prefix = {w, d, present(latest->next())[t.order.ts]}});
  while (const Row line = lines->next()) sum += line[t.order_line.amount].as_int64();
  return sum;
}

// Returns how many districts had an order to deliver.
std::int64_t run_delivery(const Tables& t, Transaction& tx, Call call) {
  const std::int64_t w = call[0];
  std::int64_t delivered = 0;
  for (std::int64_t d = 1; d <= districts; ++d) {
    const auto queue = tx.scan(t.new_order, {.prefix = {w, d}, .limit = 1});
    const Row oldest = queue->next();
    if (!oldest) continue;
    const Value ts = oldest[t.new_order.ts];
    tx.erase(t.new_order, {w, d, ts});
    const MutableRow order = present(tx.update(t.order, {w, d, ts}));
    order.set(t.order.carrier, call[1]);

    std::int64_t amount = 0;
    for (std::int64_t number = 1; number <= order[t.order.lines].as_int64(); ++number) {
      const MutableRow line = present(tx.update(t.order_line, {w, d, ts, number}));
      line.set(t.order_line.delivered_us, tx.time_us());
      amount += line[t.order_line.amount].as_int64();
    }
    const MutableRow customer = present(tx.update(t.customer, {w, d, order[t.order.customer]}));
    add_to(customer, t.customer.balance, amount);
    add_to(customer, t.customer.deliveries, 1);
    ++delivered;
  }
  return delivered;
}

void declare_stock_level(const Tables& t, Keys& k, Call call) {
  k.read(t.district, {call[0], call[1]});
}

// Returns how many items of the district's recent orders are low in stock.
std::int64_t run_stock_level(const Tables& t, Transaction& tx, Call call) {
  const std::int64_t w = call[0];
  const std::int64_t d = call[1];
  const std::int64_t first_number =
      present(tx.get(t.district, {w, d}))[t.district.next_order].as_int64() - recent_orders;
  const auto orders = tx.scan(t.order, {.prefix = {w, d}, .reverse = true, .limit = recent_orders});
  Row first;
  do {
    first = present(orders->next());
  } while (first[t.order.number].as_int64() != first_number);

  const auto lines = tx.scan(t.order_line, {.prefix = {w, d}, .from = {w, d, first[t.order.ts]}});
  std::vector<std::int64_t> items;
  while (const Row line = lines->next()) items.push_back(line[t.order_line.item].as_int64());
  std::sort(items.begin(), items.end());
  return std::count_if(items.begin(), std::unique(items.begin(), items.end()), [&](auto item) {
    return present(tx.get(t.stock, {w, item}))[t.stock.quantity].as_int64() < call[2];
  });
}

struct Logic {
  void (*declare)(const Tables&, Keys&, Call);  // Null where the keys depend on the rows.
  std::int64_t (*run)(const Tables&, Transaction&, Call);
};

constexpr std::array<Logic, procedure_names.size()> logic_by_kind{{
    {declare_new_order, run_new_order},
    {declare_payment, run_payment},
    {nullptr, run_payment},
    {declare_order_status, run_order_status},
    {declare_order_status, run_order_status},
    {nullptr, run_delivery},
    {declare_stock_level, run_stock_level},
}};

class KindProcedure final : public engine::Procedure {
 public:
  KindProcedure(std::size_t kind, const engine::Catalog& catalog) : kind_(kind), tables_{catalog} {}

  void keys(Keys& k, engine::Values args) override {
    if (const auto declare = logic_by_kind[kind_].declare) {
      declare(tables_, k, {kind_, args[0].as_bytes()});
    }
  }

  void run(Transaction& tx, engine::Values args) override {
    const std::int64_t result = logic_by_kind[kind_].run(tables_, tx, {kind_, args[0].as_bytes()});
    tx.result().add(result);
  }

 private:
  std::size_t kind_;
  Tables tables_;
};

}  // namespace

engine::Application application() {
  engine::Application tpcc;
  define_tables(tpcc.catalog);
  tpcc.modules.emplace_back([](const engine::Catalog& catalog) {
    std::vector<engine::ProcedureDefinition> all;
    all.reserve(procedure_names.size());
    for (std::size_t kind = 0; kind < procedure_names.size(); ++kind) {
      all.push_back({{procedure_names[kind], {{"arguments", engine::Type::bytes}}},
                     std::make_unique<KindProcedure>(kind, catalog),
                     logic_by_kind[kind].declare != nullptr});
    }
    return all;
  });
  return tpcc;
}

}  // namespace bohm::bench::tpcc
