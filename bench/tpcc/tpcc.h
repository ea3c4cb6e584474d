// TPC-C on bohm's engine. Clause numbers are those of revision 5.11 of the specification, and
// docs/performance.md lists the departures from it. Money is in cents, and rates in 0.01%.
#pragma once

#include <array>

#include "bench/engines/database.h"

namespace bohm::bench::tpcc {

inline constexpr std::int64_t districts = 10;  // Of a warehouse.
inline constexpr std::int64_t opening_district_ytd = 3'000'000;

// Every id counts from 1.
struct Scale {
  std::int64_t warehouses = 1;
  std::int64_t shrink = 1;  // Up to 100. Only 1 gives the specification's population.

  [[nodiscard]] std::int64_t items() const { return 100'000 / shrink; }

  // Of a district.
  [[nodiscard]] std::int64_t customers() const { return 3000 / shrink; }
  [[nodiscard]] std::int64_t last_names() const { return 1000 / shrink; }
  [[nodiscard]] std::int64_t opening_orders() const { return customers(); }
};

// With its arguments. `name` is the number that last_name() spells.
enum Kind : std::size_t {
  new_order,             // warehouse, district, customer, then an OrderLine's three for each line
  payment,               // warehouse, district, amount, the customer's warehouse, district and id
  payment_by_name,       // the same, with a name for the id
  order_status,          // warehouse, district, customer
  order_status_by_name,  // warehouse, district, name
  delivery,              // warehouse, carrier
  stock_level,           // warehouse, district, threshold
};
inline constexpr std::array procedure_names{
    "new_order", "payment",    "payment_by_name", "order_status", "order_status_by_name",
    "delivery",  "stock_level"};

struct OrderLine {
  std::int64_t item;
  std::int64_t supplier;  // A warehouse.
  std::int64_t quantity;

  [[nodiscard]] static std::int64_t count(Call call) {
    return static_cast<std::int64_t>(call.size() / 3) - 1;
  }
  [[nodiscard]] static OrderLine of(Call call, std::int64_t number) {
    return {call[3 * number], call[3 * number + 1], call[3 * number + 2]};
  }
};

[[nodiscard]] engine::Application application();
void populate(Database& database, const Scale& scale);
[[nodiscard]] Script draw_calls(const Scale& scale);

// Which of the consistency conditions 1 to 4 (clause 3.3.2) the rows break.
[[nodiscard]] std::vector<int> broken_conditions(Database& database, const Scale& scale);

// Those conditions hold, and each district has exactly the orders and payments that it was sent.
[[nodiscard]] bool verify(Database& database, const Scale& scale, const Script& script,
                          const Tally& tally);

[[nodiscard]] Report run(const Scale& scale, const Budget& budget, const BohmOptions& options);

}  // namespace bohm::bench::tpcc
