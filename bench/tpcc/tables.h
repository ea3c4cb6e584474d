// The nine tables of clause 1.3, and those of their columns that anything reads or changes.
//
// An order, its lines and its row in new_order are keyed by the timestamp of the call that made
// them, as is a row of history. Within a district, that is the order of the orders' numbers.
#pragma once

#include "engine/catalog/catalog.h"

namespace bohm::bench::tpcc {

void define_tables(engine::Catalog& catalog);

struct Tables {
  using Column = const engine::Column&;

  struct Handle {
    const engine::Table& table;
    operator const engine::Table&() const { return table; }
  };

  struct Warehouse : Handle {
    Column name = table.column("name");
    Column tax = table.column("tax");
    Column ytd = table.column("ytd");
  };
  struct District : Warehouse {
    Column next_order = table.column("next_order");
  };
  struct Customer : Handle {
    Column id = table.column("id");
    Column credit = table.column("credit");
    Column discount = table.column("discount");
    Column balance = table.column("balance");
    Column ytd_payment = table.column("ytd_payment");
    Column payments = table.column("payments");
    Column deliveries = table.column("deliveries");
    Column data = table.column("data");
  };
  struct NewOrder : Handle {
    Column ts = table.column("ts");
    Column number = table.column("number");
  };
  struct Order : NewOrder {
    Column customer = table.column("customer");
    Column carrier = table.column("carrier");
    Column lines = table.column("lines");
  };
  struct Line : Handle {
    Column item = table.column("item");
    Column delivered_us = table.column("delivered_us");
    Column amount = table.column("amount");
  };
  struct Item : Handle {
    Column price = table.column("price");
  };
  struct Stock : Handle {
    Column quantity = table.column("quantity");
    Column ytd = table.column("ytd");
    Column orders = table.column("orders");
    Column remote_orders = table.column("remote_orders");
    Column first_info = table.column("info_1");  // Those of the other districts follow it.
  };

  const engine::Catalog& catalog;
  Warehouse warehouse{{catalog.table("warehouse")}};
  District district{{{catalog.table("district")}}};
  Customer customer{{catalog.table("customer")}};
  Handle history{catalog.table("history")};
  NewOrder new_order{{catalog.table("new_order")}};
  Order order{{{catalog.table("order")}}};
  Line order_line{{catalog.table("order_line")}};
  Item item{{catalog.table("item")}};
  Stock stock{{catalog.table("stock")}};
};

}  // namespace bohm::bench::tpcc
