#include "bench/tpcc/tables.h"

namespace bohm::bench::tpcc {

// A column is an int64 unless it says otherwise.
void define_tables(engine::Catalog& catalog) {
  const auto text = [](const char* name) {
    return engine::ColumnDefinition{name, engine::Type::string};
  };
  const auto optional = [](const char* name) {
    return engine::ColumnDefinition{.name = name, .optional = true};
  };
  const auto with_address = [&](std::vector<engine::ColumnDefinition> columns) {
    columns.insert(columns.end(),
                   {text("street_1"), text("street_2"), text("city"), text("state"), text("zip")});
    return columns;
  };

  // clang-format off
  catalog.add({.name = "warehouse",
               .columns = with_address({{"warehouse"}, text("name"), {"tax"}, {"ytd"}}),
               .key = {"warehouse"}});
  catalog.add({.name = "district",
               .columns = with_address({{"warehouse"}, {"district"}, text("name"), {"tax"}, {"ytd"},
                                        {"next_order"}}),
               .key = {"warehouse", "district"}});
  catalog.add({.name = "customer",
               .columns = with_address({{"warehouse"}, {"district"}, {"id"}, text("first"),
                                        text("middle"), text("last"), text("phone"), {"since_us"},
                                        text("credit"), {"credit_limit"}, {"discount"}, {"balance"},
                                        {"ytd_payment"}, {"payments"}, {"deliveries"},
                                        text("data")}),
               .key = {"warehouse", "district", "id"},
               .indexes = {{"by_name", {"warehouse", "district", "last", "first"}}}});
  catalog.add({.name = "history",
               .columns = {{"warehouse"}, {"district"}, {"ts"}, {"customer_warehouse"},
                           {"customer_district"}, {"customer"}, {"paid_us"}, {"amount"},
                           text("data")},
               .key = {"warehouse", "district", "ts"}});
  catalog.add({.name = "new_order",
               .columns = {{"warehouse"}, {"district"}, {"ts"}, {"number"}},
               .key = {"warehouse", "district", "ts"},
               .ordered = true});
  catalog.add({.name = "order",
               .columns = {{"warehouse"}, {"district"}, {"ts"}, {"number"}, {"customer"},
                           {"entered_us"}, optional("carrier"), {"lines"},
                           {"all_local", engine::Type::boolean}},
               .key = {"warehouse", "district", "ts"},
               .ordered = true,
               .indexes = {{"by_customer", {"warehouse", "district", "customer"}}}});
  catalog.add({.name = "order_line",
               .columns = {{"warehouse"}, {"district"}, {"ts"}, {"line"}, {"item"}, {"supplier"},
                           optional("delivered_us"), {"quantity"}, {"amount"}, text("info")},
               .key = {"warehouse", "district", "ts", "line"},
               .ordered = true});
  catalog.add({.name = "item",
               .columns = {{"item"}, {"image"}, text("name"), {"price"}, text("data")},
               .key = {"item"}});
  catalog.add({.name = "stock",
               .columns = {{"warehouse"}, {"item"}, {"quantity"}, {"ytd"}, {"orders"},
                           {"remote_orders"}, text("data"), text("info_1"), text("info_2"),
                           text("info_3"), text("info_4"), text("info_5"), text("info_6"),
                           text("info_7"), text("info_8"), text("info_9"), text("info_10")},
               .key = {"warehouse", "item"}});
  // clang-format on
}

}  // namespace bohm::bench::tpcc
