-- Returns the new balance, which tells how many calls came before.
procedure "add" {
  params = { "id int64", "amount int64" },
  keys = function(k, id) k:write("accounts", id) end,
  run = function(tx, id, amount)
    local account = tx:get("accounts", id) or { id = id, balance = 0 }
    account.balance = account.balance + amount
    if account.balance < 0 then tx:reject("insufficient funds") end
    tx:put("accounts", account)
    return account.balance
  end,
}

procedure "typed" {
  params = { "flag bool", "count int64", "level float64", "text string" },
  keys = function() end,
  run = function(_, flag, count, level, text) return { flag, count, level, text } end,
}

procedure "echo" {
  params = { "value any" },
  keys = function() end,
  run = function(_, value) return value end,
}

procedure "crash" {
  params = {},
  keys = function() end,
  run = function() error("on purpose") end,
}
