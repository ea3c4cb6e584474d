// Reads the rows back after a run, and checks them.
#include <algorithm>
#include <limits>
#include <set>

#include "bench/tpcc/tables.h"
#include "bench/tpcc/tpcc.h"

namespace bohm::bench::tpcc {
namespace {

// The numbers of some orders.
struct Numbers {
  std::int64_t count = 0;
  std::int64_t least = std::numeric_limits<std::int64_t>::max();
  std::int64_t greatest = 0;

  void add(std::int64_t number) {
    ++count;
    least = std::min(least, number);
    greatest = std::max(greatest, number);
  }
};

struct DistrictCensus {
  std::int64_t ytd = 0;
  std::int64_t next_order = 0;
  Numbers orders;
  Numbers new_orders;
  std::int64_t undelivered = 0;    // Orders with no carrier.
  std::int64_t ordered_lines = 0;  // As the orders have it.
  std::int64_t lines = 0;
  std::int64_t payments = 0;
};

class Census {
 public:
  Census(Database& database, const Scale& scale) : warehouses_(scale.warehouses) {
    const Tables t{database.catalog()};
    database.for_each_row(t.warehouse, [&](engine::Row row) {
      warehouses_.at(row[*t.warehouse.table.key()[0]].as_int64() - 1).ytd =
          row[t.warehouse.ytd].as_int64();
    });
    const auto by_district = [&](const engine::Table& table, auto count) {
      database.for_each_row(table, [&](engine::Row row) {
        count(of(row[*table.key()[0]].as_int64(), row[*table.key()[1]].as_int64()), row);
      });
    };
    by_district(t.district, [&](DistrictCensus& district, engine::Row row) {
      district.ytd = row[t.district.ytd].as_int64();
      district.next_order = row[t.district.next_order].as_int64();
    });
    by_district(t.order, [&](DistrictCensus& district, engine::Row row) {
      district.orders.add(row[t.order.number].as_int64());
      district.ordered_lines += row[t.order.lines].as_int64();
      if (row[t.order.carrier].is_null()) ++district.undelivered;
    });
    by_district(t.new_order, [&](DistrictCensus& district, engine::Row row) {
      district.new_orders.add(row[t.new_order.number].as_int64());
    });
    by_district(t.order_line, [](DistrictCensus& district, engine::Row) { ++district.lines; });
    by_district(t.history, [](DistrictCensus& district, engine::Row) { ++district.payments; });
  }

  [[nodiscard]] DistrictCensus& of(std::int64_t w, std::int64_t d) {
    return warehouses_.at(w - 1).each.at(d - 1);
  }

  [[nodiscard]] bool all_districts(auto holds) const {
    return std::ranges::all_of(warehouses_, [&](const Warehouse& warehouse) {
      return std::ranges::all_of(warehouse.each, holds);
    });
  }

  [[nodiscard]] std::vector<int> broken_conditions() const {
    std::set<int> broken;
    for (const Warehouse& warehouse : warehouses_) {
      std::int64_t ytd = 0;
      for (const DistrictCensus& district : warehouse.each) {
        ytd += district.ytd;
        const std::int64_t last = district.next_order - 1;
        const Numbers& queue = district.new_orders;  // If it is empty, nothing is asked of it.
        if (district.orders.greatest != last || (queue.count != 0 && queue.greatest != last)) {
          broken.insert(2);
        }
        if (queue.count != 0 && queue.greatest - queue.least + 1 != queue.count) broken.insert(3);
        if (district.ordered_lines != district.lines) broken.insert(4);
      }
      if (ytd != warehouse.ytd) broken.insert(1);
    }
    return {broken.begin(), broken.end()};
  }

 private:
  struct Warehouse {
    std::int64_t ytd = 0;
    std::array<DistrictCensus, districts> each;
  };

  std::vector<Warehouse> warehouses_;
};

}  // namespace

std::vector<int> broken_conditions(Database& database, const Scale& scale) {
  return Census(database, scale).broken_conditions();
}

bool verify(Database& database, const Scale& scale, const Script& script, const Tally& tally) {
  Census census(database, scale);
  if (!census.broken_conditions().empty()) return false;

  // With every call taken back out, each district must be as it was populated.
  std::uint64_t mistyped = 0;
  const Cycle& cycle = tally.cycles.at(0);
  cycle.for_each_taken([&](std::size_t at, std::int64_t times) {
    const Call call = script[at];
    if (call.kind == payment || call.kind == payment_by_name) {
      census.of(call[0], call[1]).ytd -= times * call[2];
      census.of(call[0], call[1]).payments -= times;
    } else if (call.kind == new_order) {
      if (OrderLine::of(call, OrderLine::count(call)).item > scale.items()) {
        mistyped += times;
      } else {
        census.of(call[0], call[1]).orders.count -= times;
      }
    }
  });
  return tally.rejected == mistyped && tally.committed + mistyped == cycle.taken() &&
         census.all_districts([&](const DistrictCensus& district) {
           return district.ytd == opening_district_ytd && district.payments == scale.customers() &&
                  district.orders.count == scale.opening_orders() &&
                  district.undelivered == district.new_orders.count;
         });
}

}  // namespace bohm::bench::tpcc
