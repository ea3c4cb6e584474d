// What the terminals would type: the mix of clause 5.2.3, and the inputs of clauses 2.4 to 2.8.
#include "bench/tpcc/dice.h"
#include "bench/tpcc/tpcc.h"

namespace bohm::bench::tpcc {
namespace {

class Terminal {
 public:
  explicit Terminal(const Scale& scale) : scale_(scale) {}

  void add_call(Script& script) {
    const std::int64_t w = dice_.between(1, scale_.warehouses);
    const std::int64_t d = dice_.between(1, districts);
    const bool by_name = dice_.chance(60);
    const std::int64_t percentile = dice_.between(1, 100);
    if (percentile <= 45) {
      script.add(new_order, order(w, d));
    } else if (percentile <= 88) {
      const bool remote = dice_.chance(15);
      script.add(by_name ? payment_by_name : payment,
                 std::array{w, d, dice_.between(100, 500'000), remote ? other_than(w) : w,
                            remote ? dice_.between(1, districts) : d, customer(by_name)});
    } else if (percentile <= 92) {
      script.add(by_name ? order_status_by_name : order_status,
                 std::array{w, d, customer(by_name)});
    } else if (percentile <= 96) {
      script.add(delivery, std::array{w, dice_.between(1, 10)});
    } else {
      script.add(stock_level, std::array{w, d, dice_.between(10, 20)});
    }
  }

 private:
  std::vector<std::int64_t> order(std::int64_t w, std::int64_t d) {
    std::vector<std::int64_t> arguments{w, d, customer(/*by_name=*/false)};
    const bool mistyped = dice_.chance(1);
    for (std::int64_t left = dice_.between(5, 15); left != 0; --left) {
      const std::int64_t item =
          mistyped && left == 1 ? scale_.items() + 1 : dice_.nurand(item_skew, 1, scale_.items());
      arguments.insert(arguments.end(),
                       {item, dice_.chance(1) ? other_than(w) : w, dice_.between(1, 10)});
    }
    return arguments;
  }

  std::int64_t customer(bool by_name) {
    return by_name ? dice_.nurand(called_name_skew, 0, scale_.last_names() - 1)
                   : dice_.nurand(customer_skew, 1, scale_.customers());
  }

  // If there is another.
  std::int64_t other_than(std::int64_t w) {
    if (scale_.warehouses == 1) return w;
    const std::int64_t other = dice_.between(1, scale_.warehouses - 1);
    return other < w ? other : other + 1;
  }

  Scale scale_;
  Dice dice_{2};
};

}  // namespace

Script draw_calls(const Scale& scale) {
  Terminal terminal(scale);
  Script script;
  for (std::int64_t left = 1'000'000 / scale.shrink; left != 0; --left) terminal.add_call(script);
  return script;
}

}  // namespace bohm::bench::tpcc
