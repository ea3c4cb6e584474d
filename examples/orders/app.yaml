# Orders that reserve several items of stock, all or nothing:
#
#   bohm call restock bolt 100
#   bohm call restock nut 50
#   bohm call place_order 1 '{"bolt": 10, "nut": 10}'
#   bohm call stock_levels '["bolt", "nut"]'
#   bohm call cancel_order 1
tables:
  stock:
    columns:
      item: string
      on_hand: int64
      reserved: int64  # From 0 to on_hand.
    key: [item]
  orders:
    columns:
      id: int64
      lines: int64     # They are numbered from 1.
    key: [id]
  order_lines:
    columns:
      order: int64
      line: int64
      item: string
      quantity: int64
    key: [order, line]
procedures: [orders.lua]
