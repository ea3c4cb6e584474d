local max_lines = 100

-- The server checks no argument of type `any`, so this does. Returns nothing if all is well.
local function fault_in(quantities)
  if type(quantities) ~= "table" then return "an order maps items to quantities" end
  local lines = 0
  for item, quantity in pairs(quantities) do
    if type(item) ~= "string" then return "an order maps items to quantities" end
    if math.type(quantity) ~= "integer" or quantity <= 0 then
      return "a quantity must be a positive integer"
    end
    lines = lines + 1
  end
  if lines == 0 or lines > max_lines then return "an order has 1 to " .. max_lines .. " items" end
end

procedure "restock" {
  params = { "item string", "quantity int64" },

  keys = function(k, item)
    k:write("stock", item)
  end,

  run = function(tx, item, quantity)
    if quantity <= 0 then tx:reject("a quantity must be a positive integer") end
    local stock = tx:get("stock", item) or { item = item, on_hand = 0, reserved = 0 }

    -- Lua's integers wrap around silently.
    if stock.on_hand > math.maxinteger - quantity then tx:reject("the stock would overflow") end
    stock.on_hand = stock.on_hand + quantity
    tx:put("stock", stock)
    return stock.on_hand
  end,
}

-- Reserves every item of `quantities`, or none.
procedure "place_order" {
  params = { "id int64", "quantities any" },

  keys = function(k, id, quantities)
    if fault_in(quantities) then return end  -- `run` says why.
    k:write("orders", id)
    local line = 0
    for item in pairs(quantities) do
      line = line + 1
      k:write("stock", item)
      k:write("order_lines", id, line)
    end
  end,

  run = function(tx, id, quantities)
    local fault = fault_in(quantities)
    if fault then tx:reject(fault) end
    if tx:get("orders", id) then tx:reject("the order exists") end

    local line = 0
    for item, quantity in pairs(quantities) do
      -- A rejection undoes the lines before it too.
      local stock = tx:get("stock", item) or tx:reject("no such item: " .. item)
      if quantity > stock.on_hand - stock.reserved then tx:reject("out of stock: " .. item) end
      stock.reserved = stock.reserved + quantity
      tx:put("stock", stock)
      line = line + 1
      tx:put("order_lines", { order = id, line = line, item = item, quantity = quantity })
    end
    tx:put("orders", { id = id, lines = line })
  end,
}

-- Releases what an order reserved. Only its rows say which items those are, so there is no `keys`:
-- the server finds them by a trial run.
procedure "cancel_order" {
  params = { "id int64" },

  run = function(tx, id)
    local order = tx:get("orders", id) or tx:reject("no such order")
    for number = 1, order.lines do
      local line = tx:get("order_lines", id, number)
      local stock = tx:get("stock", line.item)
      stock.reserved = stock.reserved - line.quantity
      tx:put("stock", stock)
      tx:delete("order_lines", id, number)
    end
    tx:delete("orders", id)
  end,
}

-- How many of each item are left to order. It reads a snapshot, so it never sees half an order.
procedure "stock_levels" {
  params = { "items any" },
  read_only = true,

  run = function(tx, items)
    if type(items) ~= "table" then tx:reject("give a list of items") end
    local levels = {}
    for _, item in pairs(items) do
      if type(item) ~= "string" then tx:reject("give a list of items") end
      local stock = tx:get("stock", item)
      levels[item] = stock and stock.on_hand - stock.reserved or 0
    end
    return levels
  end,
}
