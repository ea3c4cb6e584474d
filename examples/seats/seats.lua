local function seats_of(tx, show)
  return (tx:get("shows", show) or tx:reject("no such show")).seats
end

-- Sells one seat. Calls take effect one at a time, so nothing comes between the check and the sale.
procedure "book" {
  params = { "show int64", "seat int64", "customer string" },

  -- The show is only read, so it need not be named, and sales of different seats run in parallel.
  keys = function(k, show, seat)
    k:write("tickets", show, seat)
  end,

  run = function(tx, show, seat, customer)
    if seat < 1 or seat > seats_of(tx, show) then tx:reject("no such seat") end
    if tx:get("tickets", show, seat) then tx:reject("the seat is taken") end
    tx:put("tickets", { show = show, seat = seat, customer = customer })
    return seat
  end,
}

-- Sells the lowest free seat. Which one that is depends on the rows, so there is no `keys`: the
-- server finds it by a trial run, and tries again if another call gets there first.
procedure "book_any" {
  params = { "show int64", "customer string" },

  run = function(tx, show, customer)
    for seat = 1, seats_of(tx, show) do
      if not tx:get("tickets", show, seat) then
        tx:put("tickets", { show = show, seat = seat, customer = customer })
        return seat
      end
    end
    tx:reject("sold out")
  end,
}

procedure "cancel" {
  params = { "show int64", "seat int64", "customer string" },

  keys = function(k, show, seat)
    k:write("tickets", show, seat)
  end,

  run = function(tx, show, seat, customer)
    local ticket = tx:get("tickets", show, seat)
    if not ticket or ticket.customer ~= customer then tx:reject("no such ticket") end
    tx:delete("tickets", show, seat)
  end,
}

-- Lists the seats that were free at one moment. It reads a snapshot, and delays no sale.
procedure "free_seats" {
  params = { "show int64" },
  read_only = true,

  run = function(tx, show)
    local free = {}
    for seat = 1, seats_of(tx, show) do
      if not tx:get("tickets", show, seat) then table.insert(free, seat) end
    end
    return free
  end,
}
