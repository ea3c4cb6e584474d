// The rows that a run starts from: clause 4.3.3.1.
#include <numeric>

#include "bench/tpcc/dice.h"
#include "bench/tpcc/tpcc.h"

namespace bohm::bench::tpcc {
namespace {

// Its orders and history have negative timestamps, which come before that of any call.
class Population {
 public:
  Population(Database& database, const Scale& scale) : database_(database), scale_(scale) {}

  void add_items() {
    for (std::int64_t item = 1; item <= scale_.items(); ++item) {
      database_.put("item", {item, dice_.between(1, 10'000), dice_.letters(14, 24),
                             dice_.between(100, 10'000), brand_data()});
    }
  }

  void add_warehouse(std::int64_t w) {
    put_with_address("warehouse", {w, dice_.letters(6, 10), dice_.between(0, 2000),
                                   districts * opening_district_ytd});
    const auto info = [&] { return dice_.letters(24, 24); };
    for (std::int64_t item = 1; item <= scale_.items(); ++item) {
      database_.put("stock",
                    {w, item, dice_.between(10, 100), 0, 0, 0, brand_data(), info(), info(), info(),
                     info(), info(), info(), info(), info(), info(), info()});
    }
    for (std::int64_t d = 1; d <= districts; ++d) {
      put_with_address("district", {w, d, dice_.letters(6, 10), dice_.between(0, 2000),
                                    opening_district_ytd, scale_.opening_orders() + 1});
      add_customers(w, d);
      add_orders(w, d);
    }
  }

 private:
  void add_customers(std::int64_t w, std::int64_t d) {
    const std::int64_t names = scale_.last_names();
    for (std::int64_t id = 1; id <= scale_.customers(); ++id) {
      const std::int64_t name = id <= names ? id - 1 : dice_.nurand(loaded_name_skew, 0, names - 1);
      put_with_address("customer",
                       {w, d, id, dice_.letters(8, 16), "OE", last_name(name), dice_.digits(16),
                        now_us_, dice_.chance(10) ? "BC" : "GC", 5'000'000, dice_.between(0, 5000),
                        -1000, 1000, 1, 0, dice_.letters(300, 500)});
      database_.put("history", {w, d, -id, w, d, id, now_us_, 1000, dice_.letters(12, 24)});
    }
  }

  void add_orders(std::int64_t w, std::int64_t d) {
    const std::int64_t orders = scale_.opening_orders();
    std::vector<std::int64_t> customers(orders);
    std::iota(customers.begin(), customers.end(), 1);
    for (std::int64_t number = 1; number <= orders; ++number) {
      std::swap(customers[number - 1], customers[dice_.between(number, orders) - 1]);
      const std::int64_t ts = number - orders - 1;
      const std::int64_t lines = dice_.between(5, 15);
      const bool delivered = number <= orders * 7 / 10;
      const auto if_delivered = [&](engine::Value value) {
        return delivered ? value : engine::Value();
      };
      database_.put("order", {w, d, ts, number, customers[number - 1], now_us_,
                              if_delivered(dice_.between(1, 10)), lines, true});
      for (std::int64_t line = 1; line <= lines; ++line) {
        database_.put("order_line",
                      {w, d, ts, line, dice_.between(1, scale_.items()), w, if_delivered(now_us_),
                       5, delivered ? 0 : dice_.between(1, 999'999), dice_.letters(24, 24)});
      }
      if (!delivered) database_.put("new_order", {w, d, ts, number});
    }
  }

  void put_with_address(std::string_view table, engine::Values front) {
    const std::array address{dice_.letters(10, 20), dice_.letters(10, 20), dice_.letters(10, 20),
                             dice_.letters(2, 2), dice_.digits(4) + "11111"};
    std::vector<engine::Value> row(front.begin(), front.end());
    row.insert(row.end(), address.begin(), address.end());
    database_.put(table, row);
  }

  std::string brand_data() {
    constexpr std::string_view mark = "ORIGINAL";
    std::string data = dice_.letters(26, 50);
    if (dice_.chance(10)) {
      data.replace(dice_.between(0, std::ssize(data) - std::ssize(mark)), mark.size(), mark);
    }
    return data;
  }

  Database& database_;
  Scale scale_;
  Dice dice_{1};
  std::int64_t now_us_ =
      std::chrono::system_clock::now().time_since_epoch() / std::chrono::microseconds(1);
};

}  // namespace

void populate(Database& database, const Scale& scale) {
  Population population(database, scale);
  population.add_items();
  for (std::int64_t w = 1; w <= scale.warehouses; ++w) population.add_warehouse(w);
  database.drain();
}

}  // namespace bohm::bench::tpcc
