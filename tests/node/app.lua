procedure "echo" {
  params = { "value any" },
  read_only = true,
  run = function(_, value) return value end,
}

-- Gives the new balance, which shows how often and in which order it has run.
procedure "count" {
  params = { "id int64" },
  run = function(tx, id)
    local account = tx:get("accounts", id) or { id = id, balance = 0 }
    account.balance = account.balance + 1
    tx:put("accounts", account)
    return account.balance
  end,
}
